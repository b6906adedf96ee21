"""Publish again from the archived inputs, after damage or a change of settings, scenarios or version."""

from pathlib import Path

from dynprov.cli.launching import Launching, launch_and_tell
from dynprov.flows.parameters import Copying, Publishing
from dynprov.reports.screen import print_result
from dynprov.schemas.errors import DynprovError, InputError
from dynprov.schemas.options import option


class Options(Launching, Publishing):
    example = "--publish-to public"
    python_only = ("no_prefect",)
    no_prefect: bool = True
    release: str | None = option(None, "Build this release again, in --into. Exit 1 if it differs.", metavar="ID")
    into: Path | None = option(None, "A new folder for --release.", metavar="DIR")


def run(options: Options) -> None:
    release, into = options.release, options.into
    if not (release or into):
        launch_and_tell("backfill", options, rebuild=True)
        return
    if not (release and into) or options.given(Publishing) != options.given(Copying):
        raise InputError("--release and --into go together, and take no option that would change the release")
    from dynprov.flows.republish import rebuild_release
    from dynprov.warehouse.store import Store

    is_same, said = rebuild_release(Store(options.warehouse, release), into, options.publish_to)
    print_result("\n".join(said))
    if not is_same:
        raise DynprovError(f"{into} does not have the figures of release {release}")
