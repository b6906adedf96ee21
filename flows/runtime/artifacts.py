"""What a run leaves on its page in Prefect: its summary, findings, reconciliation and changes."""

import logging
from collections.abc import Iterator
from typing import Any

import polars as pl

from dynprov.analyses.status import describe, in_words
from dynprov.flows.journal import Outcome, say
from dynprov.flows.steps.refusal import Refusal
from dynprov.schemas.periods import quarter_ranges
from dynprov.warehouse.marts import Marts
from dynprov.warehouse.store import Store

Rows = list[dict[str, Any]]


def leave(store: Store, outcome: Outcome, ending: str, failure: Exception | None) -> None:
    """As tables, in which a file's or a bank's name stays text. Their loss must not hide how the run ended."""
    from prefect.artifacts import create_table_artifact

    try:
        for name, description, rows in _tables(store, outcome, ending, failure):
            create_table_artifact(rows, f"dynprov-{name}", description)
    except Exception as error:
        say(f"The run's artifacts could not be left in Prefect: {error}", logging.WARNING)


def _tables(store: Store, outcome: Outcome, ending: str, failure: Exception | None) -> Iterator[tuple[str, str, Rows]]:
    manifest = store.manifest()
    marts = Marts(store.marts, manifest) if manifest and not failure else None
    facts = {
        "outcome": ending,
        "warehouse": str(store.root),
        "quarters read": quarter_ranges(outcome.staged) or "none",
    }
    facts |= in_words(describe(marts)) if marts else {}
    yield "summary", "How the run ended, and what is published", [{"item": k, "value": v} for k, v in facts.items()]
    if marts is None:
        if isinstance(failure, Refusal):
            refused = [{"quarter": quarter, "cause": cause} for quarter, cause in sorted(failure.causes.items())]
            yield "findings", "The quarters that stopped the publish", refused
        return
    yield "findings", "The mart quality_findings, by check", _or_none(_findings(marts))
    yield "reconciliation", "The mart reconciliation, by item", _or_none(_reconciliation(marts))
    changes = [*marts.manifest.changes, *marts.manifest.moved] if outcome.is_new else ["nothing new"]
    yield "changes", "What changed since the last release", [{"change": change} for change in changes]


def _or_none(rows: pl.DataFrame) -> Rows:
    return rows.to_dicts() or [{rows.columns[0]: "none"}]


def _findings(marts: Marts) -> pl.DataFrame:
    counts = marts.scan("quality_findings").group_by("check", "severity")
    rows = counts.agg(findings=pl.len(), latest=pl.col("quarter").max(), example=pl.col("message").last())
    return rows.sort("severity", "findings", "check", descending=[False, True, False]).collect()


def _reconciliation(marts: Marts) -> pl.DataFrame:
    worst = pl.col("discrepancy").arg_max()
    rows = marts.scan("reconciliation").group_by("item", "against", "verdict", maintain_order=True)
    return rows.agg(
        quarters=pl.len(),
        largest_discrepancy=pl.col("discrepancy").max().round(4),
        in_quarter=pl.col("quarter").get(worst),
    ).collect()
