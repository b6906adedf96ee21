"""Help pages: commands and options under their purpose, and an example."""

from collections.abc import Iterable
from typing import Any

from typer.core import TyperCommand, TyperGroup

from dynprov.commands import COMMANDS, PURPOSES, summary_of

SECTIONS = ("Arguments", "Options", "The rule", "Banks, periods and the economy")


def _write_sections(formatter: Any, entries: Iterable[tuple[str, tuple[str, str]]], first: Iterable[str]) -> None:
    sections: dict[str, list[tuple[str, str]]] = {title: [] for title in first}
    for title, entry in entries:
        sections.setdefault(title, []).append(entry)
    for title, own in sections.items():
        if own:
            with formatter.section(title):
                formatter.write_dl(own, col_max=26)


class Commands(TyperGroup):
    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        for name in COMMANDS:
            self.add_command(TyperCommand(name))

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        listed = ((purpose, name) for purpose, names in PURPOSES.items() for name in names.split())
        _write_sections(formatter, ((purpose, (name, summary_of(name))) for purpose, name in listed), ())


class Command(TyperCommand):
    """Its epilog is an example."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        with formatter.section("Example"):
            formatter.write(f"  dynprov {self.name} {self.epilog}".rstrip() + "\n")
        entries = (
            (getattr(one, "rich_help_panel", None) or "Options", record)
            for one in self.get_params(ctx)
            if (record := one.get_help_record(ctx))
        )
        _write_sections(formatter, entries, SECTIONS)

    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        pass
