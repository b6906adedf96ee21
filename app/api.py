"""The Python API. It reads a warehouse or a table, and never loads Prefect."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from os import PathLike, environ, fspath
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import polars as pl

from dynprov.analyses import comparison, scenarios, simulation
from dynprov.analyses.data import Origin
from dynprov.schemas.declared import validated
from dynprov.schemas.errors import DynprovWarning, InputError
from dynprov.schemas.periods import Frequency
from dynprov.sources.tables.frames import as_parquet
from dynprov.sources.tables.grid import Dialect
from dynprov.sources.tables.panel import TableFile, read_panel
from dynprov.transforms.provisioning.scenario import Scenario
from dynprov.transforms.provisioning.settings import Level
from dynprov.warehouse.banks import find_bank, search_banks
from dynprov.warehouse.sql import run_query

if TYPE_CHECKING:
    import pandas as pd

File = str | PathLike[str]
Banks = str | int | Sequence[str | int]
_RATES = ("alpha", "beta", "cap_latent", "cap_loans")
_SERIES = ("gdp", "gdp_growth", "recessions")


def open_warehouse(path: File | None = None, *, release: str | None = None) -> "Warehouse":
    """Open the warehouse at a path, or at DYNPROV_WAREHOUSE, or at ./data. With `release`, as that one published it."""
    return Warehouse(path or environ.get("DYNPROV_WAREHOUSE") or "data", release=release)


def open_panel(
    table: "pl.DataFrame | pl.LazyFrame | pd.DataFrame | File",
    *,
    columns: Mapping[str, str] | None = None,
    frequency: Literal["month", "quarter", "year"] | None = None,
    year_to_date: bool = False,
    year_end: int | None = None,
    costs: Literal["positive", "negative"] | None = None,
    without: str | Sequence[str] = (),
    keep_totals: bool = False,
    **dialect: Any,
) -> "Panel":
    """Your own frame or file, as `--panel` takes it. `columns` maps our names to yours; the rest are its flags."""
    if (frequency or "year").upper() not in Frequency.__members__ or costs not in (None, "positive", "negative"):
        raise InputError("frequency is month, quarter or year, and costs is positive or negative")
    path, parquet = (Path(table), None) if isinstance(table, str | PathLike) else (Path("the frame"), as_parquet(table))
    periods, saved_as = Frequency[frequency.upper()] if frequency else None, Dialect(**dialect)
    file = TableFile(
        path, saved_as, columns or {}, periods, year_to_date, year_end, costs, _texts(without), keep_totals, parquet
    )
    read_panel(file)
    return Panel(Origin(Path(), file, saved_as))


class Panel:
    """Banks by period, to run rules on. Each method gives the rows that its command prints as CSV.

    Every analysis takes these among its `options`: scenario (a file, which the others override), level, start, end,
    alpha, beta, cap_latent, cap_loans, parameters, calibration, tax_rate, downturns, gdp, gdp_growth and recessions.
    """

    def __init__(self, origin: Origin) -> None:
        self._origin = origin

    def calibrate(
        self,
        *,
        start: str | None = None,
        end: str | None = None,
        npl: str | None = None,
        by: Literal["system", "bank", "group", "category"] | None = None,
        scenario: File | None = None,
        level: Level | None = None,
    ) -> pl.DataFrame:
        """Alpha and beta."""
        changes = {"level": level, "calibration": {"start": start, "end": end, "npl": npl, "by": by}}
        result = simulation.calibrate(
            self._origin, scenarios.make_scenario(Path(scenario) if scenario else None, changes)
        )
        return _with_warnings(result.table, result.notes)

    def simulate(
        self,
        rule: str | None = None,
        *,
        banks: Banks = (),
        start: str | None = None,
        end: str | None = None,
        alpha: float | None = None,
        beta: float | None = None,
        cap_latent: float | None = None,
        cap_loans: float | None = None,
        parameters: Mapping[str, Any] | None = None,
        scenario: File | None = None,
        summary: bool = False,
        cycles: bool = False,
        **options: Any,
    ) -> pl.DataFrame:
        """Each bank's fund, by period, by cycle or in summary."""
        options |= {"start": start, "end": end, "parameters": parameters, "scenario": scenario}
        options |= {"alpha": alpha, "beta": beta, "cap_latent": cap_latent, "cap_loans": cap_loans}
        chosen, downturns = _scenario(rule, options)
        _refuse_others(options)
        result = simulation.simulate(
            self._origin, chosen, _texts(banks), summary=summary, cycles=cycles, downturns=downturns
        )
        return _with_warnings(result.table, result.notes)

    def compare(
        self,
        rules: str | Sequence[str] = (),
        *,
        scenarios: Sequence[File] = (),
        banks: Banks = (),
        cycles: bool = False,
        paths: bool = False,
        **options: Any,
    ) -> pl.DataFrame:
        """These rules and scenario files, or else every rule, side by side."""
        chosen, downturns = _scenarios(rules, scenarios, options)
        result = comparison.compare(self._origin, chosen, _texts(banks), downturns, cycles=cycles, by_period=paths)
        return _with_warnings(result.table, result.notes)

    def design(
        self, rule: str | None = None, *, every_point: bool = False, write_scenario: File | None = None, **options: Any
    ) -> pl.DataFrame:
        """The frontier and the regimes. It also takes its command's flags, such as as_of and budget."""
        from dynprov.analyses import design
        from dynprov.transforms.soundness.design import DesignSettings

        chosen, downturns = _scenario(rule, options, name="design")
        found = design.design(self._origin, chosen, downturns, validated(DesignSettings, options, "design"))
        if write_scenario:
            found.write_chosen(Path(write_scenario))
        return _with_warnings(found.points if every_point else found.analysis.marts["design"], found.analysis.notes)

    def stress(
        self, rule: str | None = None, *, banks: Banks = (), replay: str | None = None, **options: Any
    ) -> pl.DataFrame:
        """The Monte Carlo, which also takes its command's flags, such as draws; or a replay, which takes losses."""
        from dynprov.analyses import soundness
        from dynprov.transforms.soundness.monte_carlo import StressSettings

        chosen, _ = _scenario(rule, options)
        if replay:
            losses = options.pop("losses", "provisions")
            _refuse_others(options)
            found = soundness.replay(self._origin, chosen, _texts(banks), replay, losses)
        else:
            found = soundness.stress(
                self._origin, chosen, _texts(banks), validated(StressSettings, options, "stress"), None
            )
        return _with_warnings(found.marts["replay" if replay else "stress"], found.notes)

    def limits(
        self, rule: str | None = None, *, banks: Banks = (), curves: bool = False, cycles: bool = False, **options: Any
    ) -> pl.DataFrame:
        """The best cap for each attitude to risk. It also takes weights, tolerance, max_latent and max_loans."""
        from dynprov.analyses import soundness
        from dynprov.transforms.soundness.fund_limits import LimitSettings

        if (curves and cycles) or any(options.get(cap) is not None for cap in _RATES[2:]):
            raise InputError("limits chooses the cap, and gives curves or cycles but not both")
        chosen, downturns = _scenario(rule, options)
        found = soundness.limits(
            self._origin, chosen, _texts(banks), downturns, validated(LimitSettings, options, "limits")
        )
        return _with_warnings(
            found.marts["limit_curves" if curves else "limit_cycles" if cycles else "limits"], found.notes
        )


class Warehouse(Panel):
    """Each call reads the marts as they are then, or those of `release`. Bad input raises InputError."""

    def __init__(self, path: File, *, release: str | None = None) -> None:
        self.path = Path(path)
        super().__init__(Origin(self.path.absolute(), release=release))
        self._store = self._origin.store
        self.marts()

    def __repr__(self) -> str:
        release = self._store.release
        return f"Warehouse({str(self.path)!r}{f', release={release!r}' * (release is not None)})"

    def marts(self) -> list[str]:
        """The names of the published marts."""
        return self._store.read(lambda marts: marts.names)

    def mart(self, name: str, columns: Sequence[str] | None = None) -> pl.DataFrame:
        """A mart, or some of its columns. Name the columns of call_items: it has thousands."""
        return self._store.read(lambda marts: marts.read(name, columns))

    def scan(self, name: str) -> pl.LazyFrame:
        """A mart as a lazy frame. It reads the release that is published when it is collected."""
        return self._store.read(lambda marts: marts.scan(name))

    def sql(self, query: str) -> pl.DataFrame:
        """Run one reading statement of DuckDB SQL, in which each mart is a view."""
        return self._store.read(lambda marts: run_query(marts, query))

    def find_bank(self, bank: str | int, level: Level | None = None) -> str:
        """The id for an RSSD id, `cert:N`, `holder:N`, `US`, or a name that fits one bank or holder."""
        return self._store.read(lambda marts: find_bank(marts, str(bank), level))

    def search_banks(self, text: str, level: Level = "bank") -> pl.DataFrame:
        """Every bank or holder that a name or id fits, largest first."""
        return self._store.read(lambda marts: search_banks(marts, text, level))

    def releases(self) -> pl.DataFrame:
        """What has been published, newest first."""
        from dynprov.analyses.releases import list_releases

        return list_releases(self._store)

    def citation(self) -> str:
        """The line to cite for these marts."""
        return self._store.read(lambda marts: marts.manifest.citation)

    def diff(
        self, old: "File | Warehouse | None" = None, new: "File | Warehouse | None" = None, **options: Any
    ) -> pl.DataFrame:
        """What differs between two releases, folders or warehouses; by default, the release before and this one.

        It takes by, marts, columns, banks, quarters, tolerance, absolute_tolerance and limit.
        """
        from dynprov.analyses import diff

        lists = {name: _texts(options[name]) for name in ("marts", "columns", "banks", "quarters") if name in options}
        sides = [one._store if isinstance(one, Warehouse) else fspath(one) if one else None for one in (old, new)]
        found = diff.diff(self._store, sides[0], sides[1], validated(diff.Options, options | lists, "diff"))
        return _with_warnings(found.table, found.warnings)

    def cecl(self, rules: str | Sequence[str] = (), *, scenarios: Sequence[File] = (), **options: Any) -> pl.DataFrame:
        """What CECL's adopters and the other banks filed, beside each rule's funds."""
        from dynprov.analyses.cecl import cecl

        found = cecl(self._origin, *_scenarios(rules, scenarios, options))
        return _with_warnings(found.marts["cecl"], found.notes)

    def report(
        self,
        output: File | None = None,
        *,
        bank: str | int | None = None,
        scenario: str = Scenario().name,
        level: Level | None = None,
        charts: File | None = None,
    ) -> Path:
        """Write the report on a published scenario, and give its path."""
        from dynprov.analyses.report import write_report

        file, folder = (Path(path) if path else None for path in (output, charts))
        return write_report(self._store, file, None if bank is None else str(bank), scenario, folder, level)


def _texts(given: Banks) -> list[str]:
    return [str(one) for one in ([given] if isinstance(given, str | int) else given)]


def _changes(options: dict[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """Takes from the options those that describe a scenario."""
    rates = {name: options.pop(name, None) for name in _RATES}
    changes = {
        **{name: options.pop(name, None) for name in ("level", "tax_rate", "calibration")},
        "window": {name: options.pop(name, None) for name in ("start", "end")},
        "parameters": rates | dict(options.pop("parameters", None) or {}),
        "files": {name: (path := options.pop(name, None)) and str(path) for name in _SERIES},
    }
    return changes, _texts(options.pop("downturns", ()))


def _scenario(rule: str | None, options: dict[str, Any], **more: str) -> tuple[Scenario, list[str]]:
    (changes, downturns), file = _changes(options), options.pop("scenario", None)
    return scenarios.make_scenario(file and Path(file), changes | {"rule": rule} | more, downturns), downturns


def _scenarios(
    rules: str | Sequence[str], files: Sequence[File], options: dict[str, Any]
) -> tuple[list[Scenario], list[str]]:
    (changes, downturns), file = _changes(options), options.pop("scenario", None)
    _refuse_others(options)
    paths = [Path(one) for one in (*([files] if isinstance(files, str | PathLike) else files), *filter(None, [file]))]
    return scenarios.scenarios_to_compare(_texts(rules), paths, changes, downturns), downturns


def _refuse_others(options: Mapping[str, Any]) -> None:
    if options:
        raise InputError(f"there is no option {min(options)!r} here")


def _with_warnings(rows: pl.DataFrame, notes: Iterable[str]) -> pl.DataFrame:
    """What the command line says on stderr, such as a fall back on printed parameters, is a warning here."""
    for note in notes:
        warnings.warn(note, DynprovWarning, stacklevel=3)
    return rows
