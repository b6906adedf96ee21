"""A command's options, as Typer's flags. Only those that were typed are passed on, so the defaults stay the model's."""

import os
import sys
from collections.abc import Iterator
from inspect import Parameter, Signature
from types import GenericAlias
from typing import Annotated, Any, Literal, get_args, get_origin

import typer

from dynprov.cli.help_pages import Command
from dynprov.cli.output import Printing, show
from dynprov.commands import module_of, perform
from dynprov.schemas.options import Option, options_of


def flags_of(name: str) -> list[Option]:
    model = module_of(name).Options
    every = [*options_of(model), *(options_of(Printing) if model.gives_table else ())]
    return [option for option in every if option.flag.place != "python"]


def command_for(name: str) -> Any:
    module, options = module_of(name), flags_of(name)

    def call(**typed: Any) -> None:
        given = {
            one.name: False if one.flag.turns_off else typed[one.name] for one in options if _is_typed(typed[one.name])
        }
        printing = {key: given.pop(key) for key in Printing.model_fields if key in given and module.Options.gives_table}
        try:
            if result := perform(name, given, is_command_line=True):
                show(result, Printing(**printing), in_dollars="panel" not in given)
        except BrokenPipeError:
            # The reader, such as `head`, has had enough. Python must not flush to it on the way out.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())

    parameters = [_parameter(option) for option in options]
    call.__signature__ = Signature(parameters)  # type: ignore[attr-defined]
    call.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    app = typer.Typer(add_completion=False, rich_markup_mode=None)
    app.command(name, help=module.__doc__, cls=Command, epilog=module.Options.example)(call)
    return typer.main.get_command(app)


def _is_typed(value: object) -> bool:
    return value is not None and value is not False and value != []


def _types(annotation: Any) -> Iterator[Any]:
    yield annotation
    for part in () if get_origin(annotation) is Literal else get_args(annotation):
        yield from _types(part)


def typed_as(option: Option) -> tuple[Any, bool]:
    """The type that the command line reads, and whether it may be repeated."""
    types = list(_types(option.field.annotation))
    is_repeatable = any(get_origin(kind) in (tuple, dict) for kind in types)
    plain = (kind for kind in types if kind in (bool, int, float) or get_origin(kind) is Literal)
    return next(plain, str), is_repeatable


def _parameter(option: Option) -> Parameter:
    (kind, is_repeatable), flag = typed_as(option), option.flag
    shown: dict[str, Any] = {"metavar": flag.metavar, "help": option.help + " Repeatable." * is_repeatable}
    if complete := flag.complete:
        shown["autocompletion"] = lambda incomplete: [name for name in complete() if name.startswith(incomplete)]
    declared = (
        typer.Option(*option.flags, envvar=flag.variable, rich_help_panel=option.section, **shown)
        if option.flags
        else typer.Argument(rich_help_panel="Arguments", **shown)
    )
    default = Parameter.empty if option.field.is_required() else False if kind is bool else None
    annotation = Annotated[GenericAlias(list, kind) if is_repeatable else kind, declared]  # type: ignore[valid-type]
    return Parameter(option.name, Parameter.KEYWORD_ONLY, default=default, annotation=annotation)
