"""What a release offered stays on offer. Add to contract.txt; never take from it."""

from inspect import signature

from dynprov.cli.flags import command_for
from dynprov.commands import COMMANDS
from dynprov.flows.runtime.engine import without_prefect
from dynprov.schemas.catalogue import standard_catalogue
from dynprov.schemas.tables import tables
from dynprov.transforms.provisioning.rules import RULES
from support.warehouses import PROJECT


def offered():
    commands = [(name, command_for(name)) for name in COMMANDS]
    return {
        **{
            f"command {name}": [flag for option in command.params for flag in option.opts if flag[0] == "-"]
            for name, command in commands
        },
        **{
            f"mart {name}": [f"{field.name}:{field.type}" for field in table.fields]
            for name, table in tables(standard_catalogue()).items()
        },
        **{f"flow {name}": list(signature(without_prefect(name)).parameters) for name in ("backfill", "update")},
        **{f"rule {name}": list(rule.model_fields) for name, rule in RULES.items()},
    }


def test_the_flows_take_their_parameters_in_the_released_order():
    for line in (PROJECT / "tests" / "contract.txt").read_text().splitlines():
        if line.startswith("flow "):
            _, name, _, *promised = line.split()
            assert list(signature(without_prefect(name)).parameters)[: len(promised)] == promised


def test_nothing_promised_is_gone():
    now = offered()
    for line in (PROJECT / "tests" / "contract.txt").read_text().splitlines():
        subject, _, promised = line.partition(" = ")
        assert set(promised.split()) <= set(now[subject]), subject
