"""The capital ratio after a shock, by payout and by the fund's share in capital."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl

from dynprov.analyses.data import series_breaks
from dynprov.analyses.options import Published
from dynprov.analyses.results import Result, Saving, View, synthetic_notes
from dynprov.analyses.status import part_notes
from dynprov.analyses.table_options import WarehouseData
from dynprov.schemas.declared import validated
from dynprov.schemas.errors import InputError, MissingDataError
from dynprov.schemas.filings import HOLDER, INDUSTRY
from dynprov.schemas.notes import Note, important
from dynprov.schemas.options import InputFile, Text, option
from dynprov.schemas.periods import QUARTERS, quarter_index
from dynprov.schemas.series import Series
from dynprov.schemas.tables import table
from dynprov.sources.tables.credit import read_credit_ratio
from dynprov.transforms.panel.breaks import break_notes
from dynprov.transforms.provisioning.dataset import risk_weighted_assets
from dynprov.transforms.provisioning.settings import Accounting
from dynprov.transforms.rows import PERIOD
from dynprov.transforms.soundness import capital as model
from dynprov.transforms.soundness.capital import Drawing, Shock
from dynprov.warehouse.banks import find_bank
from dynprov.warehouse.marts import Marts

RATIOS = View(
    "case payout share_in_capital capital_ratio capital_ratio_without_fund difference fund_used buffer_used"
    " buffer_used_without_fund",
    mart="capital",
    plain="fund_used",
)
TIMELINE = View(
    "period gap buffer_guide credit_to_gdp general_allowance fund_used buffer_drawn uncovered trend buffer_held",
    when="--timeline",
    mart="credit_gap",
    amount="fund_used",
)
_YEARS_FOR_A_TREND = 10
_ITEMS = ("loans", "provisions", "total_capital", "risk_weighted_assets")
# With any of these given, the published fund is no longer the one being asked about.
_OWN_DRAWING = {"fund", "beta", "provisions", "loans"}


class Options(WarehouseData, Saving, Shock):
    example = "--bank US --quarter 2008Q4"
    bank: Text | None = option(None, "Take the shock from this bank's filings and fund.", metavar="ID")
    quarter: Text | None = option(None, "The shock is the year to this quarter; else the last year.", metavar="QUARTER")
    scenario: Published
    credit: InputFile | None = option(
        None, "Credit and nominal GDP, or the BIS's file, for Basel's buffer guide.", metavar="FILE"
    )
    country: str | None = option(None, "Which country of the BIS's file; else US.", metavar="CODE")
    timeline: bool = option(False, "Give the credit gap and buffer for every period.")


def run(options: Options) -> Result:
    if options.country and not options.credit:
        raise InputError("--country chooses a series in the file given with --credit")
    if options.timeline and (options.given(Shock) or options.quarter or not options.credit):
        raise InputError("--timeline needs --credit FILE, and takes no --quarter or figures of a single shock")
    bank, credit = options.bank, options.credit
    history = options.store.read(lambda marts: _history(marts, bank, options.scenario)) if bank else None
    return _timeline(options, credit, history) if options.timeline and credit else _one_year(options, history)


@dataclass(frozen=True)
class _History:
    """A bank's filings beside its published fund, by period."""

    bank_id: str
    rows: pl.DataFrame
    annual_beta: float | None
    fingerprint: str
    notes: list[Note]
    breaks: pl.DataFrame | None


def _history(marts: Marts, bank: str, scenario: str) -> _History:
    if scenario not in marts.manifest.parameters:
        raise InputError(f"no published scenario {scenario!r}; there is {', '.join(marts.manifest.parameters)}")
    level = marts.manifest.parameters[scenario].get("level", "bank")
    bank_id = find_bank(marts, bank, level if level == "holder" else None)
    if bank_id.startswith(HOLDER) and level != "holder":
        raise InputError(
            f"{scenario} has no holders' funds; save one with `simulate --level holder --name NAME --save`"
        )
    if bank_id == INDUSTRY:
        filed = marts.scan("industry_quarters")
    elif level == "holder":
        filed = marts.scan("holder_quarters").filter(holder_id=bank_id)
    else:
        filed = marts.scan("bank_quarters").filter(pl.col("bank_id") == bank_id).with_columns(risk_weighted_assets())
    filed = filed.select("quarter", *_ITEMS, "allowance", "net_income", period=quarter_index())
    path = marts.scan("provision_paths").filter(scenario=scenario, bank_id=bank_id)
    funds = path.select("quarter", "general_provision", "general_allowance", "unabsorbed_provision")
    rates = marts.read("calibrations").filter(pl.col("scenario") == scenario, pl.col("beta").is_not_null())
    beta = 4 * rates["beta"][0] if rates.height == 1 and rates["level"][0] == "system" else None
    notes = [*synthetic_notes(marts), *(part_notes(marts) if bank_id == INDUSTRY else [])]
    rows = filed.join(funds, on="quarter", how="left").sort("period").collect()
    return _History(bank_id, rows, beta, marts.manifest.data_fingerprint, notes, series_breaks(marts))


def _year_of(history: _History, last: int, given: dict[str, float]) -> dict[str, Any]:
    """The shock of the four quarters to `last`, on the balance sheet that they opened with."""
    opening = history.rows.filter(PERIOD == last - 4)
    year = history.rows.filter(PERIOD.is_between(last - 3, last)).drop_nulls(["provisions", "net_income"])
    if opening.is_empty() or year.height < 4:
        span = QUARTERS.ranges(range(last - 4, last + 1))
        raise MissingDataError(f"bank {history.bank_id} lacks reports or flows in {span}; choose another --quarter")
    tax_rate, provisions = given.get("tax_rate", Shock().tax_rate), float(year["provisions"].sum())
    found = {
        "fund": opening["general_allowance"].item(),
        "beta": history.annual_beta,
        "provisions": provisions,
        "earnings": float(year["net_income"].sum()) / (1 - tax_rate) + provisions if tax_rate < 1 else None,
        "capital": opening["total_capital"].item(),
        "risk_weighted_assets": opening["risk_weighted_assets"].item(),
        "loans": opening["loans"].item(),
    } | given
    if lacking := [
        name for name, value in found.items() if value is None and (name != "beta" or _OWN_DRAWING & set(given))
    ]:
        flags = " and ".join("--" + name.replace("_", "-") for name in lacking)
        raise MissingDataError(
            f"bank {history.bank_id} has no {' or '.join(lacking)} for {QUARTERS.label(last - 4)}; give {flags}"
        )
    return found


def _published_drawing(history: _History, last: int, shock: Shock, overridden: set[str]) -> tuple[Drawing, Note]:
    """The published fund's own fall over the year, and a note that sets it beside the IMF's formula."""
    year = history.rows.filter(PERIOD.is_between(last - 3, last))
    change, unabsorbed = (float(year[name].sum()) for name in ("general_provision", "unabsorbed_provision"))
    said = f"The published fund {'fell' if change < 0 else 'rose'} by {{change:,.0f}} over the year"
    formula, used = Drawing.by_formula(shock), max(0.0, -change)
    if overridden:
        said += ". With {flags} given, fund_used comes from the IMF's formula, and is {by_formula:,.0f}."
    else:
        said += ", which is fund_used." if change < 0 else ", so none was used; that saving is not charged here."
        said += (
            " The IMF's formula would give {by_formula:,.0f}: it takes the year in one step on opening loans, and"
            " knows no alpha, cap or trigger."
        ) * (shock.beta is not None and abs(formula.used - used) >= 0.5)
    flags = " and ".join(f"--{name}" for name in sorted(overridden))
    note = important("fund_used", said, change=abs(change), by_formula=formula.used, flags=flags)
    return formula if overridden else Drawing(used, used + unabsorbed), note


def _gap(options: Options, credit: Path) -> tuple[Series, pl.DataFrame]:
    ratio = read_credit_ratio(options.layouts.file(credit), options.country)
    return ratio, model.credit_gap(ratio)


def _one_year(options: Options, history: _History | None) -> Result:
    given, credit = options.given(Shock), options.credit
    notes, last = list(history.notes) if history else [], QUARTERS.last(options.quarter) if options.quarter else None
    overridden = _OWN_DRAWING & set(given)
    if history:
        last = last or int(history.rows["period"][-1])
        given = _year_of(history, last, given)
        known = {name: value for name, value in given.items() if value is not None}
        listed = ", ".join(f"{name} {{{name}:,.{'6g' if abs(value) < 1 else '0f'}}}" for name, value in known.items())
        notes += break_notes(history.breaks, last - 3, last, _ITEMS)
        notes.append(important("shock", f"The year to {{quarter}}: {listed}.", quarter=QUARTERS.label(last), **known))
    buffer = {}
    if credit and "buffer" not in given:
        ratio, gap = _gap(options, credit)
        opening = gap["period"][-1] if last is None else (last - 3) * 3 // ratio.frequency.months - 1
        if (then := gap.filter(PERIOD == opening)).is_empty():
            raise MissingDataError(f"{credit}: does not cover {ratio.frequency.label(opening)}, when the year opens")
        points, guide = then.select("gap", "buffer_guide").row(0)
        buffer = {"buffer": guide}
        said = "In {series}, the credit gap of {period}, {gap:.1f}, sets a buffer of {buffer:.2f}%."
        notes.append(
            important(
                "buffer_guide", said, series=ratio.name, period=ratio.frequency.label(opening), gap=points, **buffer
            )
        )

    is_example = not set(given) - {"buffer"}
    bases = (
        {name: shock.model_dump() for name, shock in model.IMF_CASES.items()}
        if is_example
        else {history.bank_id if history else "given": {}}
    )
    cases = {name: validated(Shock, base | given | buffer, "capital") for name, base in bases.items()}
    drawings = {name: Drawing.by_formula(shock) for name, shock in cases.items()}
    allowance = 0
    if history and last:
        drawings[history.bank_id], note = _published_drawing(history, last, cases[history.bank_id], overridden)
        allowance = history.rows.filter(PERIOD == last - 4)["allowance"].item() or 0
        notes.append(note)
    for shock in cases.values():
        if shock.fund > (room := max(0, Accounting().tier2_limit * shock.risk_weighted_assets - allowance)):
            said = (
                "Basel lets allowances count as capital up to 1.25% of risk-weighted assets. That leaves room for"
                " {share:.0%} of this fund, so larger shares in capital are beyond it."
            )
            notes.append(important("tier2_limit", said, share=room / shock.fund))
    rows = table("capital").rows(*(model.capital_ratios(name, shock, drawings[name]) for name, shock in cases.items()))
    data = "warehouse" if history else "the IMF's worked example" if is_example else "figures given as options"
    settings = {"data": data, "cases": {name: shock.model_dump() for name, shock in cases.items()}}
    notes.append(important("units", "Ratios and buffers are in percent of risk-weighted assets."))
    fingerprint = history.fingerprint if history else None
    return Result(rows, notes, RATIOS, marts={"capital": rows}, settings=settings, fingerprint=fingerprint)


def _timeline(options: Options, credit: Path, history: _History | None) -> Result:
    """The gap and the guide in every period; with a bank, its fund and then its buffer paying for the bad years."""
    ratio, rows = _gap(options, credit)
    settled = ratio.frequency.label(rows["period"][0] + _YEARS_FOR_A_TREND * ratio.frequency.per_year)
    said = f"In {{series}}, the trend rests on under {_YEARS_FOR_A_TREND} years of data before {{period}}."
    notes = [important("young_trend", said, series=ratio.name, period=settled)]
    if history:
        if ratio.frequency is not QUARTERS:
            raise InputError(f"{credit}: must be quarterly to stand beside a bank's fund")
        both = rows.join(history.rows.drop_nulls("general_allowance"), on="period").sort("period")
        if both["risk_weighted_assets"].count() == 0:
            raise MissingDataError(
                f"bank {history.bank_id} has no fund and risk-weighted assets in the periods of {credit}"
            )
        rows, notes = model.fund_then_buffer(both).with_columns(bank_id=pl.lit(history.bank_id)), history.notes + notes
        notes += break_notes(history.breaks, both["period"][0], both["period"][-1], _ITEMS)
    rows = table("credit_gap").rows(rows.with_columns(ratio.frequency.labels(rows["period"])))
    settings = {"data": credit.name, "scenario": options.scenario}
    fingerprint = history.fingerprint if history else None
    return Result(rows, notes, TIMELINE, marts={"credit_gap": rows}, settings=settings, fingerprint=fingerprint)
