"""Running a scenario: the rule decides, the fund accumulates, and income follows."""

from dataclasses import dataclass, replace

import polars as pl

from dynprov.schemas.catalogue import CATEGORIES, REMAINDER
from dynprov.schemas.errors import InputError
from dynprov.schemas.notes import Note, by_share, important
from dynprov.transforms.provisioning import fund
from dynprov.transforms.provisioning.book import PROVISIONS, Book
from dynprov.transforms.provisioning.calibration import PAPER
from dynprov.transforms.provisioning.cohort import Cohort, make_cohort
from dynprov.transforms.provisioning.dataset import Dataset
from dynprov.transforms.provisioning.rates import resolve_rates
from dynprov.transforms.provisioning.rules.faults import check_decision, check_figures, faults_named
from dynprov.transforms.provisioning.scenario import Scenario
from dynprov.transforms.rows import PERIOD, SAME_BANK, earlier, first_that_holds, ratio

_CARRIED = ("loans", "provisions", "allowance", "net_income", "equity")
_YEAR_ENDS = (
    " A warehouse needs every quarter. To run an FDIC export by year, give it as --panel, with --column period=REPDTE"
    " --column bank=CERT --column loans=LNLSGR --column provisions=ELNLOS."
)
_FUND = pl.col("general_allowance")


@dataclass(frozen=True)
class Plan:
    """What the rule decided for each row of the window: the Decision's columns, and `cap` on the whole."""

    scenario: Scenario
    book: Book
    rows: pl.DataFrame
    calibrations: pl.DataFrame
    notes: list[Note]
    banks: list[str] | None = None

    @property
    def is_asked_for(self) -> pl.Expr:
        """The rows also hold the system, and banks that only hand funds on. A table's total must be asked for."""
        bank, data = pl.col("bank_id"), self.book.cohort.data
        return bank.is_in(self.banks) if self.banks else (bank != data.system_id) | data.is_warehouse


def scenario_cohort(data: Dataset, scenario: Scenario) -> Cohort:
    return make_cohort(data, scenario.population, scenario.conventions, window(data, scenario)[0], scenario.level)


def window(data: Dataset, scenario: Scenario) -> tuple[int, int]:
    """Without a start, a warehouse's fund starts when the Boston Fed's did, if the data goes that far."""
    frequency, asked = data.frequency, scenario.window
    periods = data.periods
    last = frequency.last(asked.end) if asked.end else periods[-1]
    first = frequency.first(asked.start) if asked.start else periods[0]
    usual = frequency.first(PAPER["printed"]["first_accrual"])
    if data.is_warehouse and not asked.start and usual <= min(last, periods[-1]):
        first = usual
    inside = [period for period in periods if first <= period <= last]
    if not inside:
        raise InputError(f"no data in the window; there is data for {frequency.ranges(periods)}")
    return inside[0], inside[-1]


def make_plan(
    cohort: Cohort,
    scenario: Scenario,
    banks: list[str] | None = None,
    future: pl.DataFrame | None = None,
    foreseen: int = 0,
    **derived: pl.Expr,
) -> Plan:
    """Decide for the system and every bank, or only for `banks` and those that hand them funds.

    `future` has rows of a downturn that follows the window; a trigger judges the first `foreseen` of its periods for
    itself. `derived` adds columns that need the past.
    """
    rule = scenario.make_rule()
    if strays := set(scenario.buckets) - {*cohort.data.categories, *CATEGORIES, REMAINDER}:
        raise InputError(f"[buckets] names {', '.join(sorted(strays))}, which is no category of the data")
    first, last = window(cohort.data, scenario)
    book = Book(cohort, first, last, scenario.buckets, calibration=scenario.calibration, foreseen=foreseen)
    with faults_named(rule):
        rates = resolve_rates(rule, book, scenario.calibration, scenario.scale)
        book = replace(book, alpha=rates.weights.get("alpha", {}), beta=rates.weights.get("beta", {}))
        decision, is_unknown = rule.decide(book), pl.lit(False)
        check_decision(rule, decision)
        if trigger := getattr(rule, "trigger", None):
            is_unknown = trigger.is_unknown(book).fill_null(False) & (PERIOD <= book.last)
            decision = decision.carried_where(is_unknown)

        chosen = cohort if banks is None else cohort.only(cohort.with_givers(banks))
        history = chosen.history if book.last == cohort.data.periods[-1] else chosen.history.filter(PERIOD <= book.last)
        if future is not None:
            numbers = history.select("label", "bank_id").unique()
            future = future.rename({"bank_id": "label"}).join(numbers, on="label")
            history = pl.concat([history, future], how="diagonal_relaxed").sort("bank_id", "period")
        history = history.with_columns(pl.lit(None, pl.Float64).alias(c) for c in _CARRIED if c not in history.columns)
        history = rates.attach(history, cohort)
        decided = decision.columns(scenario.scale.amounts)
        rows = (
            book.evaluate(history)
            .select(
                "period",
                *_CARRIED,
                bank_id="label",
                account="bank_id",
                follows=earlier(PERIOD).is_not_null(),
                is_first=~SAME_BANK,
                is_unknown=is_unknown,
                **decided,
                **derived,
            )
            .filter(PERIOD >= book.first)
            .with_columns(cap=rule.cap(pl.col("latent_loss")))
            .collect(engine="in-memory")
        )
        remarks = rule.remarks(book)
    check_figures(rule, rows, cohort.frequency)
    used = ["loans", "provisions", *scenario.items_used()]
    notes = list(dict.fromkeys([*rates.notes, *remarks, *cohort.caveats(book.first, book.last, used)]))
    plan = Plan(scenario, book, rows, rates.table.with_columns(scenario=pl.lit(scenario.name)), notes, banks)
    if (blind := rows.filter("is_unknown").filter(plan.is_asked_for)).height:
        said = (
            "The trigger is unknown for lack of its inputs in {rows:,} rows, within {periods}; the fund is carried"
            " there."
        )
        periods = cohort.frequency.ranges(blind["period"].unique())
        weigh = by_share(blind.height / rows.select(plan.is_asked_for.sum()).item())
        notes.append(weigh("unknown_trigger", said, rows=blind.height, periods=periods))
    if lacking := set(range(book.first, book.last + 1)) - set(cohort.periods):
        said = "There is no data for {periods}; funds are carried across unchanged."
        if cohort.data.is_warehouse and len({period % 4 for period in cohort.periods}) == 1:
            said += _YEAR_ENDS
        notes.append(important("missing_periods", said, periods=cohort.frequency.ranges(lacking)))
    if (start := scenario.window.start) and cohort.frequency.first(start) < book.first:
        said = "The data starts after {asked}: funds start in {period}."
        notes.append(important("late_start", said, asked=start, period=cohort.frequency.label(book.first)))
    return plan


def fund_steps(rows: pl.DataFrame) -> pl.DataFrame:
    """A plan's rows with the cap shared out: `locked` comes first, and the fund has what is left."""
    whole_cap = pl.col("cap").clip(0)
    locked = pl.col("locked").clip(0)
    if rows["locked"].has_nulls():
        locked = locked.forward_fill().over("account").fill_null(0)
    return (
        rows.lazy()
        .with_columns(pl.col("account").rle_id(), locked=pl.min_horizontal(locked, whole_cap))
        .with_columns(cap=pl.min_horizontal(whole_cap - pl.col("locked"), pl.col("ceiling").clip(0)))
        .with_columns(
            floor=pl.min_horizontal(pl.col("floor").fill_null(0).clip(0), "cap"), wanted=fund.flow(PROVISIONS)
        )
        .with_columns(flow=pl.col("wanted").fill_null(0))
        .collect(engine="in-memory")
    )


def unabsorbed() -> pl.Expr:
    """What the fund would have paid of the period's specific provisions, had it not reached its floor."""
    due = (pl.col("sp_share") * PROVISIONS).fill_null(0).clip(0)
    short = pl.min_horizontal(pl.col("floor") - pl.col("unclipped"), -pl.col("flow")).clip(0)
    return pl.min_horizontal(short, due).abs()


def transfers_between(plan: Plan, steps: pl.DataFrame) -> pl.DataFrame | None:
    """The cohort's transfers, by account and by row of `steps`. A share that goes to no one of them is lost."""
    if (moves := plan.book.cohort.transfers) is None:
        return None
    places = steps.select("bank_id", "period", "account").with_row_index()
    givers = places.select(giver_id="bank_id", since="period", giver="account", from_row="index")
    takers = places.select("period", taker_id="bank_id", taker="account", to_row="index")
    moves = moves.filter(PERIOD <= plan.book.last).join(givers, on=["giver_id", "since"])
    moves = moves.join(takers, on=["taker_id", "period"], how="left").sort("period", "giver", "taker", "share")
    return moves.with_columns(kept=(1 - pl.col("share").sum().over("from_row")).round(12).clip(0))


def run_plan(plan: Plan) -> pl.DataFrame:
    """The columns of provision_paths, with `period` as a number."""
    return lazy_paths(plan).collect(engine="in-memory")


def lazy_paths(plan: Plan) -> pl.LazyFrame:
    """The same, for a caller that needs few of them."""
    steps = fund_steps(plan.rows)
    transfers = transfers_between(plan, steps)
    rows = steps.hstack(fund.accumulate(steps, transfers)).with_columns(
        general_allowance=pl.col("fund") + pl.col("locked")
    )
    rows = rows.with_columns(**moved(rows, transfers))

    stays = _FUND * pl.col("kept")
    opening = pl.when(pl.col("account") == pl.col("account").shift()).then(stays.shift()).otherwise(0.0)
    general, after_tax = pl.col("general_provision"), 1 - plan.scenario.tax_rate
    income, equity, per_year = pl.col("net_income"), pl.col("equity"), plan.book.per_year
    carried = {"unknown_trigger": "is_unknown", "missing_data": "follows", "first_period": "is_first"}
    departs = pl.col("account").ne_missing(pl.col("account").shift(-1)) & (PERIOD < plan.book.last)
    departs &= pl.col("bank_id") != plan.book.cohort.data.system_id
    return (
        rows.lazy()
        .with_columns(general_provision=_FUND - opening - pl.col("inherited_allowance"))
        .with_columns(
            scenario=pl.lit(plan.scenario.name),
            specific_provision=PROVISIONS,
            total_provision=PROVISIONS + general,
            total_allowance=pl.col("allowance") + _FUND,
            unabsorbed_provision=unabsorbed(),
            departed_allowance=_FUND * pl.col("lost") + stays * departs,
            handed_allowance=_FUND * pl.col("handed"),
            net_income_without_rule=income,
            net_income_with_rule=income - after_tax * general,
            roe_without_rule=ratio(per_year * income, equity),
            roe_with_rule=ratio(per_year * (income - after_tax * general), equity - after_tax * _FUND),
            path_basis=first_that_holds({"accrued": pl.col("wanted").is_not_null(), **carried, "after_gap": True}),
            is_blind=pl.col("wanted").is_null() & (pl.col("is_unknown") | pl.col("follows")),
        )
    )


def moved(rows: pl.DataFrame, transfers: pl.DataFrame | None) -> dict[str, pl.Expr | pl.Series]:
    """For each row: what it inherits, and the shares of its closing fund that it keeps, hands on and loses."""
    unmoved = {"inherited_allowance": 0.0, "kept": 1.0, "handed": 0.0, "lost": 0.0}
    if transfers is None:
        return {name: pl.lit(value) for name, value in unmoved.items()}
    share, is_lost = pl.col("share"), pl.col("taker").is_null()
    amounts = share * rows["general_allowance"].gather(transfers["from_row"])
    taken = transfers.with_columns(amount=amounts).filter(~is_lost).group_by("to_row").agg("amount")
    given = transfers.group_by("from_row").agg(
        pl.col("kept").first(), handed=(share * ~is_lost).sum(), lost=(share * is_lost).sum()
    )
    found = {name: (given["from_row"], given[name]) for name in ("kept", "handed", "lost")}
    found["inherited_allowance"] = taken["to_row"], taken["amount"].list.sum()
    return {name: pl.repeat(value, rows.height, eager=True).scatter(*found[name]) for name, value in unmoved.items()}
