"""List the rules, with formula, parameters and source."""

import json

import polars as pl
from pydantic_core import to_jsonable_python

from dynprov.analyses.own_rules import rule_class, rule_names
from dynprov.analyses.results import Result, View
from dynprov.analyses.scenario_options import AnyRule
from dynprov.schemas.notes import background, important
from dynprov.schemas.options import BaseOptions, option
from dynprov.transforms.provisioning.rules.base import CAP_SETTINGS, Rule

RULES = View("rule formula cap parameters source")
PARAMETERS = View("parameter meaning default", when="NAME")


class Options(BaseOptions):
    example = "peru"
    name: AnyRule | None = option(
        None,
        "Show the parameters and buckets of this rule, or of your own FILE.py.",
        metavar="[NAME]",
        place="argument",
        complete=rule_names,
    )


def run(options: Options) -> Result:
    if options.name is not None:
        return _described(rule_class(options.name))
    rows = pl.DataFrame(
        {
            "rule": rule.name,
            "formula": rule.formula,
            "cap": ", ".join(f"{name} {value}" for name, value in rule.default_cap.items()) or "none",
            "parameters": ", ".join(name for name in rule.model_fields if name not in CAP_SETTINGS),
            "source": rule.source,
        }
        for rule in map(rule_class, rule_names())
    )
    said = "Every rule also takes cap_latent or cap_loans. `dynprov rules NAME` tells more."
    return Result(rows, [background("caps", said)], RULES)


def _described(rule: type[Rule]) -> Result:
    rows = []
    for parameter, field in sorted(rule.model_fields.items(), key=lambda item: item[0] in CAP_SETTINGS):
        default = (
            None
            if field.is_required()
            else rule.default_cap.get(parameter, field.get_default(call_default_factory=True))
        )
        rows.append(
            (parameter, field.description, None if default is None else json.dumps(to_jsonable_python(default)))
        )
    rows += [
        (f"[buckets] {bucket}", "the Call Report categories put in it", names)
        for bucket, names in rule.usual_buckets.items()
    ]
    table = pl.DataFrame(rows, schema=dict.fromkeys(PARAMETERS.tables[0], pl.String), orient="row")
    said = "{rule}: {formula}\nSource: {source}."
    return Result(
        table, [important("rule", said, rule=rule.name, formula=rule.formula, source=rule.source)], PARAMETERS
    )
