"""Great Expectations judges each quarter's statistics before anything is published."""

import json
import logging
import sys
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

ANSWER = "failed checks: "


@dataclass(frozen=True)
class Bound:
    """A statistic of a quarter, and the range that it must keep. A null statistic is not judged."""

    check: str
    low: float | None
    high: float | None


def failed_checks(statistics: Sequence[Mapping[str, object]], bounds: Sequence[Bound]) -> list[tuple[str, str]]:
    """The quarter and check of each failure. A row of `statistics` has its `quarter`, and a value a check."""
    import great_expectations as gx
    import pandas as pd
    from great_expectations.data_context.types.base import ProgressBarsConfig
    from great_expectations.expectations.core.expect_column_values_to_be_between import ExpectColumnValuesToBeBetween

    context = gx.get_context(mode="ephemeral")
    context.variables.progress_bars = ProgressBarsConfig(globally=False)
    asset = context.data_sources.add_pandas("warehouse").add_dataframe_asset("quarter_statistics")
    frame = pd.DataFrame(list(statistics)).drop(columns="quarter").astype(float)
    batch = asset.add_batch_definition_whole_dataframe("all").get_batch({"dataframe": frame})
    expectations = [
        ExpectColumnValuesToBeBetween(column=bound.check, min_value=bound.low, max_value=bound.high) for bound in bounds
    ]
    outcome = batch.validate(gx.ExpectationSuite("publishing gate", expectations), result_format="COMPLETE")
    # An expectation that could not be evaluated has no list of rows, and fails every quarter.
    return sorted(
        (str(statistics[row]["quarter"]), result.expectation_config.kwargs["column"])
        for result in outcome.results
        if not result.success and result.expectation_config
        for row in result.result.get("unexpected_index_list", range(len(statistics)))
    )


def _answer_one_request() -> None:
    """The library takes seconds to load, so a run starts this process early and asks it later."""
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    import great_expectations  # noqa: F401

    if request := sys.stdin.read():
        statistics, bounds = json.loads(request)
        failed = failed_checks(statistics, [Bound(*bound) for bound in bounds])
        print(f"\n{ANSWER}{json.dumps(failed)}", flush=True)


if __name__ == "__main__":
    _answer_one_request()
