"""Writes the pages that come from the code, and the output that the tutorial shows. Run it with `make docs`."""

import inspect
import os
import re
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Literal, get_args, get_origin

import dynprov
from dynprov import rules
from dynprov.analyses.dictionary import as_markdown
from dynprov.analyses.results import View
from dynprov.cli.flags import flags_of, typed_as
from dynprov.commands import COMMANDS, PURPOSES, is_analysis, module_of

DOCS = Path(__file__).parent
TUTORIAL_WIDTH = "110"
_MADE = "Generated from the code by `make docs`."
# The part of a Book that a rule may rely on.
_BOOK = ("per_year", "growth", "weighted", "weighted_growth", "opening", "by_bucket", "phased_in", "once")


def _table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return ["| " + " | ".join(cell.replace("|", "\\|") for cell in line) + " |" for line in lines] + [""]


def _row(option):
    kind, is_repeatable = typed_as(option)
    value = option.flag.metavar or {bool: "", int: "N", float: "NUMBER"}.get(kind, "TEXT")
    value = "|".join(get_args(kind)) if get_origin(kind) is Literal else value
    flag = f"{', '.join(option.flags)} {value}".strip() if option.flags else option.flag.metavar or option.name.upper()
    said = option.help + " Repeatable." * is_repeatable + " Required." * option.field.is_required()
    argument = f"`{option.name}{'=False' * bool(option.flag.turns_off)}`"
    return f"`{flag}`", "" if option.name == "no_prefect" else argument, said


def commands():
    rows = {name: [(option.section, _row(option)) for option in flags_of(name)] for name in COMMANDS}
    everywhere = [entry for own in rows.values() for entry in own]
    shared = [entry for entry in dict.fromkeys(everywhere) if entry[0] != "Options" and everywhere.count(entry) > 3]
    sections = {title: [row for own, row in shared if own == title] for title, _ in shared}
    sections = {title: each for title, each in sections.items() if len(each) > 1}
    header = ["Flag", "In Python", "Meaning"]
    lines = ["# Commands", "", f"{_MADE} [Using the warehouse](using.md) says how results are printed.", ""]
    for purpose, names in PURPOSES.items():
        lines += [f"- **{purpose}:** " + ", ".join(f"[{name}](#{name})" for name in names.split())]
    for name in COMMANDS:
        module, own = module_of(name), rows[name]
        lines += [
            "",
            f"## {name}",
            "",
            module.__doc__,
            "",
            "```text",
            f"dynprov {name} {module.Options.example}".strip(),
            "```",
            "",
        ]
        whole = [title for title, each in sections.items() if all((title, row) in own for row in each)]
        if listed := [row for title, row in own if title not in whole or row not in sections[title]]:
            has_python = is_analysis(name) or name in ("backfill", "update")
            lines += _table(header[:: 1 if has_python else 2], [row[:: 1 if has_python else 2] for row in listed])
        if whole:
            links = (f"[{title}](#{title.lower().replace(',', '').replace(' ', '-')})" for title in whole)
            lines += [f"It also takes: {'; '.join(links)}.", ""]
        for view in (view for view in vars(module).values() if isinstance(view, View)):
            columns = ", ".join(f"`{column}`" for column in dict.fromkeys(c for table in view.tables for c in table))
            more = f" All are described under [{view.mart}](data-dictionary.md#{view.mart})." * bool(view.mart)
            lines += [f"Main columns{f' with {view.when}' * bool(view.when)}: {columns}.{more}", ""]
        lines.pop()
    lines += ["", "# Shared options", ""]
    for title, each in sections.items():
        step = 2 if title == "Output" else 1
        lines += [f"## {title}", "", *_table(header[::step], [row[::step] for row in each])]
    return "\n".join(lines)


def _described(name, thing):
    """Its name with the names of its arguments, and the first paragraph of its docstring."""
    if inspect.isfunction(thing):
        taken = [
            one.replace(annotation=one.empty)
            for key, one in inspect.signature(thing).parameters.items()
            if key != "self"
        ]
        name += str(inspect.Signature(taken))
    return f"`{name}`", " ".join(inspect.getdoc(thing).partition("\n\n")[0].split())


def api():
    lines = ["# Python API", "", f"{_MADE} [Using the warehouse](using.md#python) has examples.", ""]
    lines += [
        "These names and the [two flows](prefect.md) are the whole public API. All else below `dynprov` is internal.",
        "",
    ]
    lines += [
        "## dynprov",
        "",
        *_table(["Name", "Meaning"], [_described(n, getattr(dynprov, n)) for n in dynprov.__all__]),
    ]
    for kind, said in ((dynprov.Panel, "A `Warehouse` has these too."), (dynprov.Warehouse, "")):
        methods = {name: one for name, one in vars(kind).items() if not name.startswith("_")}
        rows = [_described(name, one) for name, one in methods.items() if name not in COMMANDS]
        for name in (name for name in methods if name in COMMANDS):
            taken = inspect.signature(methods[name]).parameters.values()
            first = "".join(f"{one.name}, " for one in taken if one.kind is one.POSITIONAL_OR_KEYWORD)
            rows.append((f"`{name}({first}...)`", f"{module_of(name).__doc__} [Its arguments](commands.md#{name})."))
        lines += [f"## {kind.__name__}", "", *[said, ""] * bool(said), *_table(["Method", "Meaning"], rows)]
    plain = [
        (name, one) for name in rules.__all__ if inspect.isclass(one := getattr(rules, name)) or inspect.isfunction(one)
    ]
    lines += ["## dynprov.rules", "", "[Your own rule](own-rule.md) explains these, and the other names.", ""]
    lines += _table(["Name", "Meaning"], [_described(*entry) for entry in plain])
    lines += _table(["Of a `Book`", "Meaning"], [_described(name, getattr(rules.Book, name)) for name in _BOOK])
    return "\n".join(lines)


def tutorial(run):
    """The page, with what `run` gives for the words of each command under that command."""

    def shown(block):
        return f"```console\n$ {block[1]}\n{run(shlex.split(block[1])[1:])}```"

    return re.sub(r"```console\n\$ (.*)\n(?s:.*?)```", shown, (DOCS / "tutorial.md").read_text())


PAGES = {"commands.md": commands, "api.md": api, "data-dictionary.md": as_markdown}

if __name__ == "__main__":
    for name, make in PAGES.items():
        (DOCS / name).write_text(make())
    with tempfile.TemporaryDirectory() as folder:

        def run(words):
            environment = os.environ | {"COLUMNS": TUTORIAL_WIDTH, "DYNPROV_WAREHOUSE": "data"}
            command = [sys.executable, "-m", "dynprov", *words]
            ran = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, check=True)
            return ran.stdout + ran.stderr

        run(["demo", "--no-prefect"])
        (DOCS / "tutorial.md").write_text(tutorial(run))
