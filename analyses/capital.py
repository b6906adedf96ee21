"""capital: the IMF's example or a real bank, and the credit-to-GDP gap."""

from dataclasses import dataclass
from pathlib import Path

import polars as pl

from dynprov.analyses.data import Origin, synthetic_notes
from dynprov.analyses.results import Analysis
from dynprov.schemas.declared import validated
from dynprov.schemas.errors import InputError, MissingDataError
from dynprov.schemas.filings import INDUSTRY
from dynprov.schemas.periods import QUARTERS, quarter_index
from dynprov.schemas.series import Series
from dynprov.schemas.tables import table
from dynprov.sources.tables.credit import read_credit_ratio
from dynprov.transforms.provisioning.panel import risk_weighted_assets
from dynprov.transforms.provisioning.settings import Accounting
from dynprov.transforms.rows import PERIOD
from dynprov.transforms.soundness import capital as model
from dynprov.transforms.soundness.capital import Shock
from dynprov.warehouse.banks import find_bank
from dynprov.warehouse.marts import Marts

_YEARS_FOR_A_TREND = 10


@dataclass(frozen=True)
class _History:
    """A bank's filings beside its published fund, by period."""

    bank_id: str
    rows: pl.DataFrame
    annual_beta: float | None
    fingerprint: str
    notes: list[str]


def _history(marts: Marts, bank: str, scenario: str) -> _History:
    bank_id = find_bank(marts, bank)
    if scenario not in marts.manifest.parameters:
        raise InputError(f"no published scenario {scenario!r}; there is {', '.join(marts.manifest.parameters)}")
    if bank_id == INDUSTRY:
        filed = marts.scan("industry_quarters")
    else:
        filed = marts.scan("bank_quarters").filter(pl.col("bank_id") == bank_id).with_columns(risk_weighted_assets())
    filed = filed.select(
        "quarter", "loans", "provisions", "net_income", "total_capital", "risk_weighted_assets", period=quarter_index()
    )
    path = marts.scan("provision_paths").filter(scenario=scenario, bank_id=bank_id)
    funds = path.select("quarter", "general_provision", "general_allowance", "unabsorbed_provision")
    rates = marts.read("calibrations").filter(pl.col("scenario") == scenario, pl.col("beta").is_not_null())
    beta = 4 * rates["beta"][0] if rates.height == 1 and rates["level"][0] == "system" else None
    notes = synthetic_notes(marts)
    return _History(
        bank_id,
        filed.join(funds, on="quarter", how="left").sort("period").collect(),
        beta,
        marts.manifest.data_fingerprint,
        notes,
    )


def _year_of(history: _History, last: int, given: dict[str, float]) -> dict[str, float]:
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
    if lacking := [name for name, value in found.items() if value is None]:
        flags = " and ".join("--" + name.replace("_", "-") for name in lacking)
        raise MissingDataError(
            f"bank {history.bank_id} has no {' or '.join(lacking)} for {QUARTERS.label(last - 4)}; give {flags}"
        )
    return found


def _gap(origin: Origin, credit: Path) -> tuple[Series, pl.DataFrame]:
    ratio = read_credit_ratio(credit, origin.dialect)
    return ratio, model.credit_gap(ratio)


def capital(
    origin: Origin, given: dict[str, float], bank: str | None, quarter: str | None, scenario: str, credit: Path | None
) -> Analysis:
    history = origin.store.read(lambda marts: _history(marts, bank, scenario)) if bank else None
    notes, last = list(history.notes) if history else [], QUARTERS.last(quarter) if quarter else None
    if history:
        last = last or int(history.rows["period"][-1])
        given = _year_of(history, last, given)
        notes.append(
            f"The year to {QUARTERS.label(last)}: "
            + ", ".join(
                f"{name} {value:,.6g}" if abs(value) < 1 else f"{name} {value:,.0f}" for name, value in given.items()
            )
            + "."
        )
    buffer = {}
    if credit and "buffer" not in given:
        ratio, gap = _gap(origin, credit)
        opening = gap["period"][-1] if last is None else (last - 3) * 3 // ratio.frequency.months - 1
        if (then := gap.filter(PERIOD == opening)).is_empty():
            raise MissingDataError(f"{credit}: does not cover {ratio.frequency.label(opening)}, when the year opens")
        points, guide = then.select("gap", "buffer_guide").row(0)
        buffer = {"buffer": guide}
        notes.append(
            f"The credit gap of {ratio.frequency.label(opening)}, {points:.1f}, sets a buffer of {guide:.2f}%."
        )

    is_example = not set(given) - {"buffer"}
    bases = (
        {name: shock.model_dump() for name, shock in model.IMF_CASES.items()}
        if is_example
        else {history.bank_id if history else "given": {}}
    )
    cases = {name: validated(Shock, base | given | buffer, "capital") for name, base in bases.items()}
    if any(shock.fund > Accounting().tier2_limit * shock.risk_weighted_assets for shock in cases.values()):
        notes.append("The fund is above 1.25% of risk-weighted assets, more than Basel lets a bank count as capital.")
    rows = table("capital").conform(pl.concat(model.capital_ratios(name, shock) for name, shock in cases.items()))
    data = "warehouse" if history else "the IMF's worked example" if is_example else "figures given as options"
    settings = {"data": data, "cases": {name: shock.model_dump() for name, shock in cases.items()}}
    return Analysis(
        {"capital": rows},
        settings,
        [*notes, "Ratios and buffers are in percent of risk-weighted assets."],
        history.fingerprint if history else None,
    )


def timeline(origin: Origin, credit: Path, bank: str | None, scenario: str) -> Analysis:
    """The gap and the guide in every period; with a bank, its fund and then its buffer paying for the bad years."""
    ratio, rows = _gap(origin, credit)
    settled = ratio.frequency.label(rows["period"][0] + _YEARS_FOR_A_TREND * ratio.frequency.per_year)
    notes = [f"The trend rests on under {_YEARS_FOR_A_TREND} years of data before {settled}."]
    history = origin.store.read(lambda marts: _history(marts, bank, scenario)) if bank else None
    if history:
        if ratio.frequency is not QUARTERS:
            raise InputError(f"{credit}: must be quarterly to stand beside a bank's fund")
        both = rows.join(history.rows.drop_nulls("general_allowance"), on="period").sort("period")
        if both["risk_weighted_assets"].count() == 0:
            raise MissingDataError(
                f"bank {history.bank_id} has no fund and risk-weighted assets in the periods of {credit}"
            )
        rows, notes = model.fund_then_buffer(both).with_columns(bank_id=pl.lit(history.bank_id)), history.notes + notes
    rows = table("credit_gap").conform_with_nulls(rows.with_columns(ratio.frequency.labels(rows["period"])))
    return Analysis(
        {"credit_gap": rows},
        {"data": credit.name, "scenario": scenario},
        notes,
        history.fingerprint if history else None,
    )
