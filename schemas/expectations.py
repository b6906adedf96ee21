"""The suites in Great Expectations."""

from functools import cache
from typing import Any

import great_expectations as gx
import pandas as pd
from great_expectations import expectations
from great_expectations.data_context.types.base import ProgressBarsConfig
from great_expectations.execution_engine import PandasExecutionEngine
from great_expectations.expectations.expectation import ColumnPairMapExpectation, Expectation
from great_expectations.expectations.metrics.map_metric_provider import (
    ColumnPairMapMetricProvider,
    column_pair_condition_partial,
)
from great_expectations.expectations.row_conditions import Column

from dynprov.schemas.suites import CHECKS, BankCheck, bank_checks, quarter_bounds

_EITHER_BLANK = "either_value_is_missing"
_KEPT = ("element_count", "unexpected_count", "missing_count", "unexpected_percent")


class ColumnPairValuesWithin(ColumnPairMapMetricProvider):
    condition_metric_name = "column_pair_values.within"
    condition_value_keys = ("rounding",)

    @column_pair_condition_partial(engine=PandasExecutionEngine)  # type: ignore[untyped-decorator]
    def _pandas(cls, column_A: Any, column_B: Any, **given: Any) -> Any:
        return (column_A - column_B).abs() <= given["rounding"]


class ExpectColumnPairValuesToBeWithin(ColumnPairMapExpectation):
    """Expect two columns to be equal but for rounding."""

    rounding: float
    ignore_row_if: str = _EITHER_BLANK
    map_metric = "column_pair_values.within"
    success_keys = ("column_A", "column_B", "rounding", "ignore_row_if", "mostly")


def _expectation(check: BankCheck) -> Expectation:
    first, last, named = check.columns[0], check.columns[-1], {"meta": {"check": check.name}, "description": check.rule}
    options: dict[str, Any]
    match check.kind:
        case "equal":
            options = {"column_A": first, "column_B": last, "rounding": CHECKS["rounding"], **named}
            return ExpectColumnPairValuesToBeWithin(**options)
        case "at_most":
            options = {"column_A": last, "column_B": first, "or_equal": True, "ignore_row_if": _EITHER_BLANK, **named}
            return expectations.ExpectColumnPairValuesAToBeGreaterThanB(**options)
        case "not_negative":
            options = {"column": first, "min_value": 0, **named}
            return expectations.ExpectColumnValuesToBeBetween(**options)
        case "reported":
            options = {"column": first, "row_condition": Column(check.applies) > 0, **named}
            return expectations.ExpectColumnValuesToNotBeNull(**options)


@cache
def batches_and_suites() -> tuple[Any, dict[str, gx.ExpectationSuite]]:
    context = gx.get_context(mode="ephemeral")
    context.variables.progress_bars = ProgressBarsConfig(globally=False)
    asset = context.data_sources.add_pandas("warehouse").add_dataframe_asset("staged")
    bounds = [
        expectations.ExpectColumnValuesToBeBetween(column=name, min_value=low, max_value=high, meta={"check": name})
        for name, (low, high) in quarter_bounds().items()
    ]
    suites: dict[str, list[Any]] = {"banks": list(map(_expectation, bank_checks())), "quarters": bounds}
    return asset.add_batch_definition_whole_dataframe("all"), {
        name: gx.ExpectationSuite(name, list(suite)) for name, suite in suites.items()
    }


def judge(suite: str, path: str) -> dict[str, dict[str, Any]]:
    """For each check of a suite: the library's result, and the numbers of the `rows` of an Arrow file that fail."""
    batches, suites = batches_and_suites()
    batch = batches.get_batch({"dataframe": pd.read_feather(path)})
    answers = {}
    for result in batch.validate(
        suites[suite], result_format={"result_format": "COMPLETE", "partial_unexpected_count": 0}
    ).results:
        asked = result.expectation_config
        rows = result.result.get("unexpected_index_list") or []
        if "unexpected_count" not in result.result or result.result["unexpected_count"] != len(rows):
            raise RuntimeError(f"{asked.meta['check']} could not be evaluated: {result.exception_info}")
        answers[asked.meta["check"]] = {
            "expectation": asked.type,
            "kwargs": {name: value for name, value in asked.to_json_dict()["kwargs"].items() if name != "batch_id"},
            "success": bool(result.success),
            "result": {name: result.result[name] for name in _KEPT if name in result.result},
            "rows": [int(row) for row in rows],
        }
    return answers
