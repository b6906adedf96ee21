"""The flows' parameters. The flags of the commands that run them, and the forms on Prefect's pages, come from here."""

from collections.abc import Mapping
from typing import Any, ClassVar, Literal

from dynprov.schemas.declared import validated
from dynprov.schemas.errors import InputError
from dynprov.schemas.options import BaseOptions, InputFile, InputFiles, InWarehouse, Text, Texts, option

_PUBLISHED = "What is published, and where"
_SHARED = "source mergers all_items skip drop accept reconcile publish_to notify"
# Each flow's parameters, in the order in which a program may give them.
BACKFILL = f"warehouse inputs first last {_SHARED} dask rebuild demo"
UPDATE = f"warehouse recent {_SHARED} stale_after_days dask"


class Copying(InWarehouse):
    title: ClassVar[str] = _PUBLISHED
    publish_to: str | None = option(None, "Copy each release to this folder or s3://BUCKET/PREFIX.", metavar="ADDRESS")


class Publishing(Copying):
    title: ClassVar[str] = _PUBLISHED
    mergers: InputFile | None = option(None, "The NIC transformations file. Remembered.", metavar="FILE")
    all_items: bool = option(False, "Keep every filed item, as the mart call_items. Remembered.")
    skip: Texts = option(
        (), "Take no new version of this quarter, year or range, such as 2001Q1:2002Q4.", metavar="QUARTER"
    )
    drop: Texts = option((), "Take this quarter out of the marts.", metavar="QUARTER")
    accept: Texts = option(
        (), "Publish this quarter although it fails its checks, or is superseded.", metavar="QUARTER"
    )


class Fetching(BaseOptions):
    reconcile: bool = option(
        True,
        "Whether the FDIC's rows are fetched as a second source.",
        "--no-reconcile",
        turns_off="Do without the second source.",
    )
    notify: str | None = option(
        None, "Tell this webhook, or Prefect block such as slack-webhook/alerts, of a failure.", metavar="TARGET"
    )
    dask: str | None = option(None, "Read quarters on this Dask cluster; `local` starts one.", metavar="ADDRESS")


class Updating(Fetching):
    recent: int = option(8, "How many of the latest quarters to fetch again, for amendments.", metavar="N", ge=0)
    stale_after_days: int = option(
        160,
        "Also notify if the newest quarter ended longer ago. The next is due after about 137.",
        "--stale-after",
        "DAYS",
        ge=0,
    )


class _Sourced(Publishing):
    source: Literal["auto", "cdr", "chicago", "fdic"] | None = option(
        None, "The source to believe first, or auto for the best in each quarter. An update keeps the last."
    )


class Backfill(Fetching, _Sourced):
    inputs: InputFiles = option((), "Read this file or folder, and download nothing.", "--input", "PATH")
    first: Text | None = option(
        None, "The first quarter; else 1987Q1, or all that the inputs hold.", "--from", "QUARTER"
    )
    last: Text | None = option(None, "The last quarter; else the newest that is out.", "--to", "QUARTER")


class Update(Updating, _Sourced):
    pass


class Request(Backfill, Update):
    """What one run was asked to do, with its quarters spelt out."""

    python_only = ("flow", "rebuild", "demo")
    flow: str = "backfill"
    rebuild: bool = option(False, "Publish again from the archive, and download only what is damaged.")
    demo: bool = option(False, "Run on generated filings, marked synthetic.")

    @classmethod
    def of(cls, flow: str, parameters: Mapping[str, Any]) -> "Request":
        from dynprov.schemas.periods import QUARTERS, named_quarters

        # An empty box on Prefect's pages comes as empty text.
        given = {name: value for name, value in parameters.items() if value not in (None, "")}
        request = validated(cls, given | {"flow": flow}, flow)
        spelt: dict[str, Any] = {name: named_quarters(getattr(request, name)) for name in ("skip", "drop", "accept")}
        ends = {end: text for end in ("first", "last") if (text := getattr(request, end))}
        spelt |= {end: QUARTERS.label(getattr(QUARTERS, end)(text)) for end, text in ends.items()}
        if len(ends) == 2 and spelt["first"] > spelt["last"]:
            raise InputError(f"--from {spelt['first']} is after --to {spelt['last']}")
        return request.model_copy(update=spelt)

    @property
    def command(self) -> str:
        return "demo" if self.demo else "rebuild" if self.rebuild else self.flow

    def wants(self, quarter: str) -> bool:
        return (self.first or quarter) <= quarter <= (self.last or quarter) and quarter not in (*self.skip, *self.drop)
