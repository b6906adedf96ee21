"""The Python API. It reads a warehouse and never loads Prefect."""

import warnings
from collections.abc import Mapping, Sequence
from os import PathLike, environ
from pathlib import Path
from typing import Any, Literal

import polars as pl

from dynprov.analyses import scenarios, simulation
from dynprov.analyses.data import Origin, Result
from dynprov.schemas.errors import DynprovWarning
from dynprov.warehouse.banks import find_bank, search_banks
from dynprov.warehouse.sql import run_query
from dynprov.warehouse.store import Store


def open_warehouse(path: str | PathLike[str] | None = None) -> "Warehouse":
    """Open the warehouse at a path, or at DYNPROV_WAREHOUSE, or at ./data."""
    return Warehouse(path or environ.get("DYNPROV_WAREHOUSE") or "data")


class Warehouse:
    """Each call reads the marts as they are then. Bad input raises InputError."""

    def __init__(self, path: str | PathLike[str]) -> None:
        self.path = Path(path)
        self._store = Store(self.path.absolute())
        self.marts()

    def __repr__(self) -> str:
        return f"Warehouse({str(self.path)!r})"

    def marts(self) -> list[str]:
        """The names of the published marts."""
        return self._store.read(lambda marts: marts.names)

    def mart(self, name: str, columns: Sequence[str] | None = None) -> pl.DataFrame:
        """A mart, or some of its columns. Name the columns of call_items: it has thousands."""
        return self._store.read(lambda marts: marts.read(name, columns))

    def sql(self, query: str) -> pl.DataFrame:
        """Run one reading statement of DuckDB SQL, in which each mart is a view."""
        return self._store.read(lambda marts: run_query(marts, query))

    def find_bank(self, bank: str | int) -> str:
        """The bank_id for an RSSD id, `cert:N`, `US`, or a name that fits one bank."""
        return self._store.read(lambda marts: find_bank(marts, str(bank)))

    def search_banks(self, text: str) -> pl.DataFrame:
        """Every bank that a name or id fits, largest first."""
        return self._store.read(lambda marts: search_banks(marts, text))

    def calibrate(
        self,
        *,
        start: str | None = None,
        end: str | None = None,
        npl: str | None = None,
        by: Literal["system", "bank", "group", "category"] | None = None,
        scenario: str | PathLike[str] | None = None,
    ) -> pl.DataFrame:
        """The rows that `dynprov calibrate` prints."""
        changes = {"calibration": {"start": start, "end": end, "npl": npl, "by": by}}
        chosen = scenarios.make_scenario(Path(scenario) if scenario else None, changes)
        return _with_warnings(simulation.calibrate(Origin(self._store.root), chosen))

    def simulate(
        self,
        rule: str | None = None,
        *,
        banks: str | int | Sequence[str | int] = (),
        start: str | None = None,
        end: str | None = None,
        alpha: float | None = None,
        beta: float | None = None,
        cap_latent: float | None = None,
        cap_loans: float | None = None,
        parameters: Mapping[str, Any] | None = None,
        scenario: str | PathLike[str] | None = None,
        summary: bool = False,
        cycles: bool = False,
    ) -> pl.DataFrame:
        """The rows that `dynprov simulate` prints. Arguments override a scenario file."""
        rates = {"alpha": alpha, "beta": beta, "cap_latent": cap_latent, "cap_loans": cap_loans}
        changes = {"rule": rule, "window": {"start": start, "end": end}, "parameters": rates | dict(parameters or {})}
        chosen = scenarios.make_scenario(Path(scenario) if scenario else None, changes)
        names = [str(bank) for bank in ([banks] if isinstance(banks, str | int) else banks)]
        return _with_warnings(
            simulation.simulate(Origin(self._store.root), chosen, names, summary=summary, cycles=cycles)
        )


def _with_warnings(result: Result) -> pl.DataFrame:
    """What the command line says on stderr, such as a fall back on printed parameters, is a warning here."""
    for note in result.notes:
        warnings.warn(note, DynprovWarning, stacklevel=3)
    return result.table
