"""Download or read Call Reports, check them, and publish the marts."""

from dynprov.cli.launching import Launching, launch_and_tell
from dynprov.flows.parameters import Backfill


class Options(Launching, Backfill):
    example = "--from 2001Q1"


def run(options: Options) -> None:
    launch_and_tell("backfill", options)
