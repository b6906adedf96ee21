"""The data for an analysis: a warehouse or a user's table, with any series beside it."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from shlex import quote
from typing import Any

import polars as pl

from dynprov.analyses.layouts import Layouts
from dynprov.analyses.results import synthetic_notes
from dynprov.schemas.errors import InputError
from dynprov.schemas.filings import HOLDER
from dynprov.schemas.notes import Note
from dynprov.schemas.periods import QUARTERS, quarter_index
from dynprov.schemas.series import Series
from dynprov.schemas.tables import year_to_date
from dynprov.sources import fred
from dynprov.sources.tables.layout import TableFile
from dynprov.sources.tables.loans import read_loan_file
from dynprov.sources.tables.panel import read_panel
from dynprov.sources.tables.series import Kind, read_series
from dynprov.transforms.panel.breaks import unmeasured_breaks
from dynprov.transforms.provisioning import dataset
from dynprov.transforms.provisioning.cohort import Cohort
from dynprov.transforms.provisioning.dataset import Dataset
from dynprov.transforms.provisioning.paths import scenario_cohort
from dynprov.transforms.provisioning.rules.expected import INTERCEPT, loan_level_losses
from dynprov.transforms.provisioning.scenario import Scenario
from dynprov.transforms.provisioning.settings import Level
from dynprov.transforms.provisioning.user_table import table_dataset
from dynprov.transforms.rows import blank_columns
from dynprov.warehouse.banks import find_bank
from dynprov.warehouse.marts import Marts
from dynprov.warehouse.store import Store

_DESCRIPTIVE = (
    "bank_id",
    "report_date",
    "fdic_cert",
    "name",
    "state",
    "form",
    "filer_type",
    "acquired_loans",
    "exit_basis",
)
YEAR_TO_DATE_FLOWS = tuple(map(year_to_date, dataset.FLOWS))
SERIES_KINDS: dict[str, Kind] = {"gdp": "level", "gdp_growth": "growth", "recessions": "recessions"}
_HOLDERS = ("holder_id", "holder_name", "holder_basis")


@dataclass(frozen=True)
class Origin:
    """Where to read from: the user's table if there is one, else the warehouse."""

    warehouse: Path
    layouts: Layouts = field(default_factory=Layouts)
    release: str | None = None

    @property
    def store(self) -> Store:
        return Store(self.warehouse, self.release)

    def record(self, scenario: Scenario, **settings: Any) -> dict[str, Any]:
        """What a saved result was run with."""
        data = ", ".join(file.path.name for file in self.layouts.main) or "warehouse"
        used = scenario.model_dump(mode="json", exclude_defaults=True) | scenario.code_record()
        return {"data": data, "scenario": used, **settings}


@dataclass(frozen=True)
class Loaded:
    data: Dataset
    banks: list[str] | None
    notes: list[Note]
    fingerprint: str | None = None


@dataclass(frozen=True)
class Needs:
    """What to read beside each bank's main figures."""

    category_measures: tuple[str, ...] = ()
    level: Level = "bank"
    columns: tuple[str, ...] = ()

    @classmethod
    def of(cls, *scenarios: Scenario, measures: Sequence[str] = (), columns: Sequence[str] = ()) -> "Needs":
        all_measures = {*measures, *(name for scenario in scenarios for name in scenario.category_measures())}
        by_holder = any(scenario.level == "holder" for scenario in scenarios)
        is_plain = any(s.conventions.flows == "plain" or s.conventions.industry_flows == "sum-first" for s in scenarios)
        more = [*columns, *(_HOLDERS if by_holder else ()), *(YEAR_TO_DATE_FLOWS if is_plain else ())]
        return cls(tuple(sorted(all_measures)), "holder" if by_holder else "bank", tuple(more))


def load(origin: Origin, needs: Needs | None = None, banks: Sequence[str] = ()) -> Loaded:
    """The dataset, and the ids of the banks or holders that were asked for."""
    needs = needs or Needs()
    if not (files := origin.layouts.main):

        def read(marts: Marts) -> Loaded:
            ids = list(dict.fromkeys(find_bank(marts, bank, needs.level) for bank in banks))
            data = warehouse_dataset(marts, needs)
            return Loaded(data, ids or None, synthetic_notes(marts), marts.manifest.data_fingerprint)

        return origin.store.read(read)

    table = read_panel(*files)
    data = table_dataset(table.rows, table.frequency)
    ids = data.rows["bank_id"]
    if needs.level == "holder" and "holder_id" in data.rows:
        ids = data.rows["holder_id"].fill_null(ids)
    known = {
        spelt.casefold(): name
        for name in (data.system_id, *ids.unique().sort())
        for spelt in (name, name.removeprefix(HOLDER))
    }
    if unknown := [bank for bank in banks if bank.strip().casefold() not in known]:
        listed = ", ".join(sorted(set(known.values()))[:12])
        raise InputError(f"{files[0].path}: no {needs.level} {unknown[0]!r}; it has {listed}")
    return Loaded(data, [known[bank.strip().casefold()] for bank in banks] or None, table.notes)


def load_cohort(
    origin: Origin, scenario: Scenario, banks: Sequence[str], measures: Sequence[str] = ()
) -> tuple[Loaded, Cohort]:
    loaded = load(origin, Needs.of(scenario, measures=measures), banks)
    return loaded, scenario_cohort(with_files(loaded.data, scenario, origin.layouts), scenario)


def warehouse_dataset(marts: Marts, needs: Needs) -> Dataset:
    category_measures = needs.category_measures
    bank_quarters = marts.scan("bank_quarters")
    wanted = dict.fromkeys((*_DESCRIPTIVE, *dataset.STOCKS, *dataset.FLOWS, *needs.columns))
    known = bank_quarters.collect_schema()
    filled = bank_quarters.with_columns(dataset.risk_weighted_assets())
    basis = pl.col("flow_basis")
    is_adjusted = (basis == "fdic_quarterly") & (pl.col("source") != "fdic")
    is_restated = basis.is_in(["pooled", "push_down", "inferred_restart"]) | is_adjusted
    rows = filled.select(
        *(name for name in wanted if name in known), period=quarter_index(), is_restated=is_restated
    ).collect()
    rows = rows.with_columns(pl.lit(None, rows.schema[name]).alias(name) for name in blank_columns(rows))
    categories: tuple[str, ...] = ()
    if category_measures:
        long = marts.scan("loan_categories").select("bank_id", "report_date", "category", *category_measures)
        rows, categories = dataset.with_categories(rows, long.collect(), category_measures)
    macro = marts.read("macro_quarters").with_columns(period=quarter_index())

    def series(name: str, column: str) -> Series | None:
        return Series.of(name, QUARTERS, macro.rename({column: "value"})) if macro[column].count() else None

    has_mergers, has_failures = bool(marts.manifest.inputs.merger_files), marts.manifest.row_counts.get("failures")
    return Dataset(
        rows,
        is_warehouse=True,
        categories=categories,
        mergers=marts.read("mergers").with_columns(period=quarter_index()) if has_mergers else None,
        gdp=series(fred.GDP, "real_gdp"),
        recessions=series(fred.RECESSIONS, "recession"),
        breaks=series_breaks(marts),
        industry=marts.scan("industry_quarters").select("loans_missing", period=quarter_index()).collect(),
        failures=marts.read("failures").with_columns(period=quarter_index("failure_date")) if has_failures else None,
    )


def series_breaks(marts: Marts) -> pl.DataFrame | None:
    """The real world's breaks do not apply to the demo's."""
    if marts.manifest.inputs.demo:
        return None
    return marts.read("series_breaks") if "series_breaks" in marts.names else unmeasured_breaks()


def refuse_unsaved_layouts(scenario: Scenario, layouts: Layouts) -> None:
    """A saved scenario's files are read again in every build, where no flag or layout is given."""
    for key, name in scenario.files.model_dump(exclude_none=True).items():
        if (file := layouts.file(Path(name))) == (plain := TableFile(file.path, told_by=file.told_by)):
            continue
        with suppress(InputError):
            kind = SERIES_KINDS.get(key)
            if (
                read_series(file, kind).series.values.equals(read_series(plain, kind).series.values)
                if kind
                else file.layout == plain.layout
            ):
                continue
        way = f"`dynprov inspect {quote(name)} --output FILE.csv`, with that layout, writes a series that needs none"
        raise InputError(f"{name}: a saved scenario's file must read the same with no flags or layout; {way}")


def with_files(data: Dataset, scenario: Scenario, layouts: Layouts) -> Dataset:
    """Add what the scenario's own files hold. They take the place of the warehouse's series."""
    files, notes = scenario.files, list[Note]()

    def series(name: str | None, kind: Kind) -> Series | None:
        if not name:
            return None
        notes.extend((found := read_series(layouts.file(Path(name)), kind)).notes)
        return found.series

    if files.gdp or files.gdp_growth:
        data = replace(data, gdp=series(files.gdp, "level"), gdp_growth=series(files.gdp_growth, "growth"))
    data = replace(data, recessions=series(files.recessions, "recessions") or data.recessions, notes=tuple(notes))

    if coefficients := scenario.parameters.get("coefficients"):
        if files.loans is None:
            raise InputError("logit coefficients need a loan file: set `loans` under [files]")
        traits = [name for name in coefficients if name != INTERCEPT]
        banks = data.rows["bank_id"].unique()
        loans = read_loan_file(
            layouts.file(Path(files.loans)), traits, scenario.parameters.get("lgd"), data.frequency, banks
        )
        losses = loan_level_losses(loans, coefficients)
        data = replace(data, rows=data.rows.join(losses, on=["bank_id", "period"], how="left", maintain_order="left"))
    return data
