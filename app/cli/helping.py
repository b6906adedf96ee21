"""Help pages: commands and options under their purpose, and an example."""

from collections.abc import Iterable
from typing import Any

from typer.core import TyperCommand, TyperGroup

PURPOSES = {
    "build": "Build the warehouse",
    "rule": "Ask what a rule would have done",
    "enough": "Ask whether a buffer is enough",
    "look": "Look at the data",
    "cite": "Cite and compare releases",
}
OWN_OPTIONS = "Options"
RULE_OPTIONS = "The rule"


def _write_sections(formatter: Any, entries: Iterable[tuple[str, tuple[str, str]]], first: Iterable[str]) -> None:
    sections: dict[str, list[tuple[str, str]]] = {title: [] for title in first}
    for title, entry in entries:
        sections.setdefault(title, []).append(entry)
    for title, own in sections.items():
        if own:
            with formatter.section(title):
                formatter.write_dl(own, col_max=26)


class Commands(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        commands = self.commands.items()
        entries = ((getattr(one, "rich_help_panel", ""), (name, one.help or "")) for name, one in commands)
        _write_sections(formatter, entries, PURPOSES.values())


class Command(TyperCommand):
    """`sections` has the title for each option that is not the command's own. Its epilog is an example."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        with formatter.section("Example"):
            formatter.write(f"  dynprov {self.name} {self.epilog}".rstrip() + "\n")
        titles = getattr(self.callback, "sections", {})
        entries = (
            ("Arguments" if one.param_type_name == "argument" else titles.get(one.name, OWN_OPTIONS), record)
            for one in self.get_params(ctx)
            if (record := one.get_help_record(ctx))
        )
        _write_sections(formatter, entries, ("Arguments", OWN_OPTIONS, RULE_OPTIONS))

    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        pass


def rule_names(incomplete: str) -> list[str]:
    from dynprov.transforms.provisioning.rules import RULES

    return [name for name in RULES if name.startswith(incomplete)]


def mart_names(incomplete: str) -> list[str]:
    from dynprov.schemas.declared import declared

    return [name for name in declared("tables")["tables"] if name.startswith(incomplete)]
