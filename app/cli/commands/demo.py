"""Run the whole pipeline offline, on generated filings marked synthetic."""

from dynprov.cli.launching import Launching, launch_and_tell
from dynprov.commands import perform
from dynprov.reports.screen import print_result

_CRISIS = "2008Q1:2010Q4"


class Options(Launching):
    example = "--no-prefect"


def run(options: Options) -> None:
    launch_and_tell("backfill", options, demo=True)
    for name, own in (("stress", {}), ("limits", {"downturns": _CRISIS}), ("stress", {"replay": _CRISIS})):
        perform(name, {"warehouse": options.warehouse, "save": True, **own}, is_command_line=True)
    report = perform("report", {"warehouse": options.warehouse}, is_command_line=True)
    print_result(f"\nOpen {report and report.file} in a browser.")
