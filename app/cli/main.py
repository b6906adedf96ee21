"""The entry point: it turns failures into messages and exit codes."""

import atexit
import gc
import io
import os
import sys
from importlib import import_module
from typing import Annotated

import typer

from dynprov import __version__
from dynprov.cli.options import app
from dynprov.cli.output import remark
from dynprov.schemas.errors import DynprovError

# Importing a module registers its commands, so this is their order in the help.
for _module in ("building", "provisioning", "choosing", "soundness", "capital", "looking"):
    import_module(f"dynprov.cli.{_module}")


def _print_version(asked: bool) -> None:
    if asked:
        print(f"dynprov {__version__}")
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
        app(prog_name="dynprov")
    except DynprovError as error:
        remark([f"Error: {error}"])
        sys.exit(error.exit_code)
    except OSError as error:
        remark([f"Error: {error}"])
        sys.exit(1)
