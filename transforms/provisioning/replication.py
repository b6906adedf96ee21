"""Table 1 of Fillat and Montoriol-Garriga (2010), worked out under the paper's own conventions."""

from collections.abc import Iterator
from dataclasses import replace

import polars as pl

from dynprov.schemas.errors import MissingDataError
from dynprov.schemas.filings import INDUSTRY
from dynprov.schemas.notes import Note, important
from dynprov.schemas.periods import QUARTERS
from dynprov.transforms.provisioning.calibration import PAPER
from dynprov.transforms.provisioning.cohort import Cohort
from dynprov.transforms.provisioning.dataset import Dataset
from dynprov.transforms.provisioning.outcomes import summarise
from dynprov.transforms.provisioning.paths import make_plan, run_plan, scenario_cohort
from dynprov.transforms.provisioning.scenario import Scenario
from dynprov.transforms.provisioning.settings import Conventions, Population, Window
from dynprov.transforms.rows import PERIOD

FIRST_PERIOD = QUARTERS.first(PAPER["printed"]["first_accrual"]) - 1
LAST_PERIOD = QUARTERS.first(PAPER["last_quarter"])
_PARAMETERS = ("implied", "printed")
EXPLANATION = important(
    "implied_parameters",
    "The paper prints alpha {printed[alpha]} and beta {printed[beta]}, with the fund starting in"
    " {printed[first_accrual]}. Those come close to its industry row, but give peaks that are too low for its 13"
    " banks. The bank rows follow from alpha {implied[alpha]} and beta {implied[beta]}, starting in"
    " {implied[first_accrual]}. These `implied` parameters are a fit to the 13 printed peaks, not the authors' word."
    " As in the paper, flows are plain year-to-date differences with no merger adjustment, and the industry's"
    " provisions are summed over banks before they are differenced.",
    **{name: PAPER[name] for name in _PARAMETERS},
)


def paper_scenario(parameters: str) -> Scenario:
    """The paper's exercise with its `printed` or its `implied` parameters."""
    chosen = PAPER[parameters]
    return Scenario(
        name=parameters,
        parameters={"alpha": chosen["alpha"], "beta": chosen["beta"]},
        window=Window(start=chosen["first_accrual"], end=PAPER["last_quarter"]),
        population=Population(filers=("call_report", "foreign_branch")),
        conventions=Conventions(flows="plain", industry_flows="sum-first", entry_is_growth=True),
    )


def holder_scenario(parameters: str) -> Scenario:
    """The same for holders, with all their banks and thrifts. Plain flows would count a pooled year twice."""
    changes = {"level": "holder", "population": Population(), "conventions": Conventions()}
    return paper_scenario(parameters).model_copy(update=changes)


def _holders(data: Dataset, paper: pl.DataFrame, cohort: Cohort | None) -> pl.DataFrame:
    """By certificate and parameters: the fund of the company that held each lead bank when TARP was paid."""
    names = {
        "holder_id": pl.String,
        "holder_peak": pl.Float64,
        "holder_peak_at": pl.Int32,
        "holder_depleted_at": pl.Int32,
    }
    found = [pl.DataFrame(schema={"fdic_cert": pl.Int64, "parameters": pl.String, **names})]
    owners = (
        data.rows.filter(period=QUARTERS.first(PAPER["tarp_quarter"])).select("fdic_cert", "holder_id").drop_nulls()
    )
    if (owners := owners.join(paper, on="fdic_cert", how="semi")).height:
        years = data if cohort else replace(data, rows=data.rows.filter(PERIOD.is_between(FIRST_PERIOD, LAST_PERIOD)))
        cohort = cohort or scenario_cohort(years, holder_scenario("printed"))
        for parameters in _PARAMETERS:
            funds = summarise(run_plan(make_plan(cohort, holder_scenario(parameters), owners["holder_id"].to_list())))
            funds = funds.select("bank_id", "peak_general_allowance", "peak_period", "depleted_period")
            funds.columns = list(names)
            found.append(owners.join(funds, on="holder_id").with_columns(parameters=pl.lit(parameters)))
    return pl.concat(found, how="diagonal")


def paper_rows(data: Dataset) -> pl.DataFrame:
    """The paper's figures, with the bank_id of each institution that has a whole history here."""
    needed = range(FIRST_PERIOD, LAST_PERIOD + 1)
    if lacking := set(needed) - set(data.rows["period"].unique()):
        span = f"--from {QUARTERS.label(FIRST_PERIOD - 1)} --to {QUARTERS.label(LAST_PERIOD)}"
        raise MissingDataError(
            f"Table 1 needs {QUARTERS.ranges(needed)}, and the warehouse lacks {QUARTERS.ranges(lacking)}."
            f" Download them with `dynprov backfill {span}`, or pass an FDIC export to its --input."
        )
    printed = pl.DataFrame(PAPER["table_1"]["rows"], schema=PAPER["table_1"]["columns"], orient="row")
    histories = (
        data.rows.filter(pl.col("period").is_between(FIRST_PERIOD, LAST_PERIOD)).group_by("fdic_cert", "bank_id").len()
    )
    whole = histories.filter(pl.col("len") == len(needed)).drop("len")
    banks = printed.join(whole, on="fdic_cert", how="left", maintain_order="left")
    if banks["bank_id"].count() == 0:
        raise MissingDataError(
            "none of the paper's 13 banks is in this warehouse; load real filings with `dynprov backfill`"
        )
    industry = pl.DataFrame([{**PAPER["industry"], "bank_id": INDUSTRY}])
    return pl.concat([banks, industry], how="diagonal").with_columns(pl.col("paper_depleted_quarter").replace("", None))


def _by_certificate(data: Dataset) -> Dataset:
    """The paper's years, with its banks followed by certificate: Fifth Third's moved to another RSSD id in 2000."""
    rows = data.rows.filter(PERIOD.is_between(FIRST_PERIOD, LAST_PERIOD))
    at = PAPER["table_1"]["columns"].index("fdic_cert")
    certificate = pl.col("fdic_cert")
    last = rows.filter(certificate.is_in([row[at] for row in PAPER["table_1"]["rows"]]), period=LAST_PERIOD)
    displaced = pl.when(pl.col("bank_id").is_in(last["bank_id"].implode())).then(pl.format("cert:{}", certificate))
    followed = certificate.replace_strict(last["fdic_cert"], last["bank_id"], default=None, return_dtype=pl.String)
    return replace(
        data, rows=rows.with_columns(bank_id=pl.coalesce(followed, displaced, "bank_id")).sort("bank_id", "period")
    )


def replicate(data: Dataset, holders: Cohort | None = None) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Table 1 under both sets of parameters, and the paths behind it. `holders` saves making their cohort again."""
    followed = _by_certificate(data)
    paper = paper_rows(followed).with_row_index()
    cohort = scenario_cohort(followed, paper_scenario("printed"))
    tables, all_paths = [], []
    for parameters in _PARAMETERS:
        scenario = paper_scenario(parameters)
        paths = run_plan(make_plan(cohort, scenario, paper["bank_id"].drop_nulls().to_list()))
        if cohort.part_of_industry(FIRST_PERIOD, LAST_PERIOD):
            paths = paths.filter(pl.col("bank_id") != INDUSTRY)
        tables.append(
            paper.join(summarise(paths), on="bank_id", how="left").with_columns(parameters=pl.lit(parameters))
        )
        all_paths.append(paths)
    rows = (
        pl.concat(tables)
        .join(_holders(data, paper, holders), on=["fdic_cert", "parameters"], how="left")
        .sort("index", "parameters")
    )
    peak, holders_peak, tarp = pl.col("peak_general_allowance"), pl.col("holder_peak"), pl.col("tarp")
    return rows.select(
        "institution",
        "fdic_cert",
        "parameters",
        peak,
        QUARTERS.labels(rows["peak_period"]).alias("peak_quarter"),
        QUARTERS.labels(rows["depleted_period"]).alias("depleted_quarter"),
        "paper_peak_general_allowance",
        "paper_peak_quarter",
        "paper_depleted_quarter",
        (peak / pl.col("paper_peak_general_allowance") - 1).alias("peak_difference"),
        "tarp",
        "bank_id",
        share_of_tarp=peak / tarp,
        covers_tarp=peak >= tarp,
        holder_id="holder_id",
        holder_peak_general_allowance=holders_peak,
        holder_peak_quarter=QUARTERS.labels(rows["holder_peak_at"]),
        holder_depleted_quarter=QUARTERS.labels(rows["holder_depleted_at"]),
        holder_share_of_tarp=holders_peak / tarp,
        holder_covers_tarp=holders_peak >= tarp,
    ), pl.concat(all_paths)


def tarp_verdicts(rows: pl.DataFrame) -> Iterator[Note]:
    """The paper's test, for the lead banks and for their holders, with the implied parameters."""
    companies = rows.filter(pl.col("bank_id") != INDUSTRY, parameters="implied")
    for prefix, whose in (("", "lead banks"), ("holder_", "holding companies")):
        known = companies.drop_nulls(f"{prefix}peak_general_allowance")
        if known.is_empty():
            said = "The {whose} are unknown here; an FDIC export with RSSDHCR would show them."
            yield important("no_holders", said, whose=whose)
            continue
        yield important(
            "tarp",
            "At their peaks, the funds of {count} {whose} add up to {share:.1%} of their TARP capital: {covering} would"
            " have covered it, and {lasting} were not used up by {quarter}.",
            whose=whose,
            count=known.height,
            share=known.select(pl.col(f"{prefix}peak_general_allowance").sum() / pl.col("tarp").sum()).item(),
            covering=known[f"{prefix}covers_tarp"].sum(),
            lasting=known[f"{prefix}depleted_quarter"].null_count(),
            quarter=PAPER["last_quarter"],
        )
