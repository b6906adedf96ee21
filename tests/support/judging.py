"""The suites and schemas worked out in plain Polars. Their libraries take two seconds a run, however few the rows.

So tests of other things use this. Tests of the checks, of real data and of whole commands use the libraries.
"""

from contextlib import contextmanager
from unittest.mock import patch

import polars as pl

from dynprov.schemas.checker import Checker
from dynprov.schemas.frames import PATTERNS, validate
from dynprov.schemas.suites import CHECKS, bank_checks, quarter_bounds


def _fails(check):
    first, last = pl.col(check.columns[0]), pl.col(check.columns[-1])
    return {
        "equal": (first - last).abs() > CHECKS["rounding"],
        "at_most": first > last,
        "not_negative": first < 0,
        "reported": first.is_null() & (pl.col(check.applies) > 0),
    }[check.kind]


def plain_judge(suite, path):
    rows = pl.read_ipc(path.read_bytes())
    failing = {check.name: _fails(check) for check in bank_checks()}
    if suite == "quarters":
        bounds = quarter_bounds().items()
        failing = {name: ~pl.col(name).is_between(-1e300 if low is None else low, high) for name, (low, high) in bounds}
    return {name: {"rows": fails.arg_true().to_list()} for name, fails in rows.select(**failing).to_dict().items()}


def plain_guard(frame, table):
    assert frame.schema == table.schema
    assert not any(frame[name].has_nulls() for name in (*table.key, *table.required))
    assert not (table.key and frame.select(table.key).is_duplicated().any())
    assert all(column.is_finite().all() for column in frame if column.dtype == pl.Float64)
    assert all((frame[name].min() or 0) >= 0 for name in table.non_negative)
    assert table.is_result or all(frame[name].str.contains(PATTERNS[name]).all() for name in PATTERNS if name in frame)


def librarys_judge(suite, path):
    from dynprov.schemas.expectations import judge

    return judge(suite, str(path))


@contextmanager
def judged_by(judge):
    """In this process, so that the library is loaded only once."""
    guard = plain_guard if judge is plain_judge else validate
    asking = {"start_early": lambda: None, "warm_up": lambda checker: None, "judge": lambda _, *asked: judge(*asked)}
    with (
        patch.multiple(Checker, **asking),
        patch("dynprov.warehouse.parquet.validate", guard),
        patch("dynprov.schemas.frames.validate", guard),
    ):
        yield
