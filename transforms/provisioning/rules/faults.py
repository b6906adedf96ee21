"""A slip in a rule's code ends in a message that names it, and never in a wrong fund."""

import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields

import polars as pl

from dynprov.schemas.errors import DynprovError, InputError, MissingDataError
from dynprov.schemas.periods import Frequency
from dynprov.transforms.provisioning.book import Decision
from dynprov.transforms.provisioning.rules.base import Rule


def in_words(error: BaseException, file: str) -> str:
    """With the last line of that file which it passed through."""
    lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == file]
    line, cause = (error.lineno, error.msg) if isinstance(error, SyntaxError) else (lines and lines[-1], str(error))
    first_line = cause.partition("\n")[0]
    return f"{file}{f', line {line}' if line else ''}: {type(error).__name__}: {first_line}"


@contextmanager
def faults_named(rule: Rule) -> Iterator[None]:
    try:
        yield
    except (DynprovError, MemoryError, OSError):
        raise
    except Exception as error:
        file = type(rule).decide.__code__.co_filename
        raise InputError(f"the rule {rule.name} failed: {in_words(error, file)}") from error


def check_decision(rule: Rule, decision: object) -> None:
    if not isinstance(decision, Decision):
        raise InputError(f"the rule {rule.name} must return a Decision from decide, and gave {type(decision).__name__}")
    if decision.latent_loss is None and "cap_latent" in rule.chosen_cap():
        raise MissingDataError(f"the rule {rule.name} decides no latent_loss, so it can only have a cap_loans")


def check_figures(rule: Rule, rows: pl.DataFrame, frequency: Frequency) -> None:
    """A limit from above may be infinite."""
    tests = {one.name: ~pl.col(one.name).is_finite() for one in fields(Decision)}
    tests |= {name: tests[name] & (pl.col(name) != float("inf")) for name in ("max_flow", "ceiling")}
    tests |= {"draw_share": ~pl.col("draw_share").is_between(0, 1)}
    for name, is_wrong in rows.select(**{name: test.any() for name, test in tests.items()}).row(0, named=True).items():
        if is_wrong:
            bank, period, value = rows.filter(tests[name]).select("bank_id", "period", name).row(0)
            advice = (
                "it is a share from 0 to 1" if name == "draw_share" else "divide with `ratio`, which gives null for 0"
            )
            raise InputError(
                f"the rule {rule.name} gives {bank} a {name} of {value} in {frequency.label(period)}; {advice}"
            )
