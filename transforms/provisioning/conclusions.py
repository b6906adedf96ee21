"""Which of the baseline's conclusions hold in every row of a sensitivity table."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import polars as pl

from dynprov.schemas.notes import Note, background, important

BASELINE = "baseline"
_PEAK, _ABSORBED, _DRY = pl.col("peak_general_allowance"), pl.col("downturn_share_absorbed"), pl.col("depleted_quarter")
_NEAR = 0.25
# A sum of funds has no outcome, and so no say in whether or when a fund runs dry.
_LASTS = pl.when(pl.col("outcome").is_not_null()).then(_DRY.is_null() & (_PEAK > 0))


class _Claim(NamedTuple):
    """`holds` is null in a row that has no say."""

    name: str
    said: str
    holds: pl.Expr
    instead: str


def _spread(rows: pl.DataFrame) -> dict[str, Any]:
    """The baseline and the extremes of one cycle's rows."""
    columns = {"peak": _PEAK, "peak_period": pl.col("peak_quarter"), "absorbed": _ABSORBED, "dry": _DRY}
    ends = {f"{name}_{end}": getattr(column, end)() for name, column in columns.items() for end in ("min", "max")}
    own = {name: column.first() for name, column in columns.items()}
    return rows.select(**own, **ends, rows=pl.len()).row(0, named=True)


def _claims(first: Mapping[str, Any], amount: str) -> Iterator[_Claim]:
    if first["peak_general_allowance"] and not first["depleted_quarter"]:
        yield _Claim("lasts", "does not run dry", _LASTS, "")
    if first["depleted_quarter"]:
        yield _Claim("runs_dry", "runs dry", ~_LASTS, "")
        same = pl.when(_LASTS.is_not_null()).then(_DRY.eq_missing(pl.lit(first["depleted_quarter"])))
        yield _Claim("dry_period", "runs dry in {dry}", same, "{dry_min} to {dry_max}")
    near = (_PEAK - first["peak_general_allowance"]).abs() <= _NEAR * first["peak_general_allowance"]
    said = f"peaks within {_NEAR:.0%} of {{peak:{amount}}}"
    yield _Claim("peak", said, near, f"{{peak_min:{amount}}} to {{peak_max:{amount}}}")
    same = pl.col("peak_quarter") == first["peak_quarter"]
    yield _Claim("peak_period", "peaks in {peak_period}", same, "{peak_period_min} to {peak_period_max}")
    if (absorbed := first["downturn_share_absorbed"]) is not None:
        said = f"absorbs {'under half' if absorbed < 0.5 else 'half or more'} of the downturn's provisions"
        yield _Claim(
            "absorbed", said, (_ABSORBED < 0.5) == (absorbed < 0.5), "{absorbed_min:.0%} to {absorbed_max:.0%}"
        )


def _listed(claims: list[_Claim]) -> str:
    *first, last = (claim.said for claim in claims)
    return ", and ".join([", ".join(first), last]) if first else last


def conclusions(rows: pl.DataFrame, main_cycle: int, *, in_dollars: bool) -> list[Note]:
    """For each cycle, what holds and what does not. The main cycle's come last, and the others' are background."""
    notes = []
    by_cycle = rows.drop_nulls("cycle").partition_by("cycle", as_dict=True)
    for (cycle,), own in sorted(by_cycle.items(), key=lambda item: (item[0] == (main_cycle,), item[0])):
        if own.height == 1:
            continue
        first, weigh = own.row(0, named=True), important if cycle == main_cycle else background
        facts = _spread(own) | {"cycle": cycle, "last_period": first["last_quarter"]}
        claims = list(_claims(first, "$" if in_dollars else ",.6g"))
        against = {claim.name: own.filter(~claim.holds)["choice"].to_list() for claim in claims}
        if held := [claim for claim in claims if not against[claim.name]]:
            said = f"In the cycle to {{last_period}}, every row agrees that the fund {_listed(held)}."
            said += " A sum of funds has no say in running dry." * own["outcome"].has_nulls()
            notes.append(weigh("holds", said, claims=[claim.name for claim in held], **facts))
        for claim in (claim for claim in claims if against[claim.name]):
            said = f"In the cycle to {{last_period}}, not every row agrees that the fund {claim.said}"
            said += f": the range is {claim.instead}" * bool(claim.instead)
            said += ". Rows that differ: {against} of {rows}, in {choices}."
            choices = list(dict.fromkeys(against[claim.name]))
            notes.append(
                weigh(
                    "does_not_hold", said, claim=claim.name, against=len(against[claim.name]), choices=choices, **facts
                )
            )
    return notes
