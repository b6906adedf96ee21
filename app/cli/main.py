"""The entry point: it turns failures into messages and exit codes."""

import atexit
import gc
import io
import os
import sys
from typing import Annotated, Any

import typer

from dynprov import __version__
from dynprov.cli.help_pages import Commands
from dynprov.reports.screen import remark
from dynprov.schemas.disk import disk_fault, writing_to
from dynprov.schemas.errors import DynprovError


class _Lazily(Commands):
    """A command's module is loaded only when it is asked for."""

    def get_command(self, ctx: Any, cmd_name: str) -> Any:
        from dynprov.cli.flags import command_for

        return command_for(cmd_name) if cmd_name in self.commands else None


app = typer.Typer(
    help="What US banks would have held under dynamic loan-loss provisioning. Start with `dynprov demo`.",
    cls=_Lazily,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)


def _print_version(asked: bool) -> None:
    if asked:
        from dynprov.warehouse.software import this_software

        print(f"dynprov {__version__}")
        remark([f"Its releases say: Made by {this_software()}."])
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", is_eager=True, callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    pass


def main() -> None:
    # Importing the libraries makes many objects and no garbage, and searching them takes up to half of that time.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    # Read when Polars loads. The frames fit in memory, and reusing freed memory saves seconds of page faults.
    os.environ.setdefault("POLARS_ENGINE_AFFINITY", "in-memory")
    arenas = max(1, (os.cpu_count() or 1) // 2)
    os.environ.setdefault("_RJEM_MALLOC_CONF", f"dirty_decay_ms:1000,muzzy_decay_ms:0,narenas:{arenas}")
    if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
        sys.stdout.reconfigure(encoding="utf-8")
    elif isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    try:
        try:
            app(prog_name="dynprov")
        finally:
            _flush_results()
    except DynprovError as error:
        remark([f"Error: {error}"])
        sys.exit(error.exit_code)
    except Exception as error:
        if cause := disk_fault(error):
            remark([f"Error: cannot write to {getattr(error, 'filename', None) or 'the output or a cache'}: {cause}"])
        elif isinstance(error, OSError):
            remark([f"Error: {error}"])
        else:
            raise
        sys.exit(1)


def _flush_results() -> None:
    """Here, since a failure on Python's way out would be a traceback."""
    try:
        with writing_to("the output"):
            sys.stdout.flush()
    except (DynprovError, BrokenPipeError) as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if isinstance(error, DynprovError):
            raise
