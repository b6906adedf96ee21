"""Fetch new quarters, and recent ones again in case they were amended."""

from dynprov.cli.launching import Launching, launch_and_tell
from dynprov.flows.parameters import Update


class Options(Launching, Update):
    example = "--recent 20"


def run(options: Options) -> None:
    launch_and_tell("update", options)
