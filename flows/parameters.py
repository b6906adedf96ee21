"""The flows' parameters. The flags of the commands that run them, and the forms on Prefect's pages, come from here."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field

from dynprov.schemas.declared import validated
from dynprov.schemas.errors import InputError
from dynprov.schemas.options import FILE, Flag, InputFile, InputFiles, InWarehouse, Options, Text, Texts

Quarters = Annotated[Texts, Flag(metavar="QUARTER")]
_PUBLISHED = "What is published, and where"
_SHARED = "source mergers all_items skip drop accept reconcile publish_to notify"
# Each flow's parameters, in the order in which a program may give them.
BACKFILL = f"warehouse inputs first last {_SHARED} dask rebuild demo"
UPDATE = f"warehouse recent {_SHARED} stale_after_days dask"


class Copying(InWarehouse):
    title: ClassVar[str] = _PUBLISHED
    publish_to: Annotated[str | None, Flag(metavar="ADDRESS")] = Field(
        None, description="Copy each release to this folder or s3://BUCKET/PREFIX."
    )


class Publishing(Copying):
    title: ClassVar[str] = _PUBLISHED
    mergers: Annotated[InputFile | None, FILE] = Field(None, description="The NIC transformations file. Remembered.")
    all_items: bool = Field(False, description="Keep every filed item, as the mart call_items. Remembered.")
    skip: Quarters = Field((), description="Take no new version of this quarter, year or range, such as 2001Q1:2002Q4.")
    drop: Quarters = Field((), description="Take this quarter out of the marts.")
    accept: Quarters = Field((), description="Publish this quarter although it fails its checks, or is superseded.")


class Fetching(Options):
    reconcile: Annotated[bool, Flag("--no-reconcile", turns_off="Do without the second source.")] = Field(
        True, description="Whether the FDIC's rows are fetched as a second source."
    )
    notify: Annotated[str | None, Flag(metavar="TARGET")] = Field(
        None, description="Tell this webhook, or Prefect block such as slack-webhook/alerts, of a failure."
    )
    dask: Annotated[str | None, Flag(metavar="ADDRESS")] = Field(
        None, description="Read quarters on this Dask cluster; `local` starts one."
    )


class Updating(Fetching):
    recent: Annotated[int, Flag(metavar="N")] = Field(
        8, ge=0, description="How many of the latest quarters to fetch again, for amendments."
    )
    stale_after_days: Annotated[int, Flag("--stale-after", metavar="DAYS")] = Field(
        160, ge=0, description="Also notify if the newest quarter ended longer ago. The next is due after about 137."
    )


class _Sourced(Publishing):
    source: Literal["auto", "cdr", "chicago", "fdic"] | None = Field(
        None, description="The source to believe first, or auto for the best in each quarter. An update keeps the last."
    )


class Backfill(Fetching, _Sourced):
    inputs: Annotated[InputFiles, Flag("--input", metavar="PATH")] = Field(
        (), description="Read this file or folder, and download nothing."
    )
    first: Annotated[Text | None, Flag("--from", metavar="QUARTER")] = Field(
        None, description="The first quarter; else 1987Q1, or all that the inputs hold."
    )
    last: Annotated[Text | None, Flag("--to", metavar="QUARTER")] = Field(
        None, description="The last quarter; else the newest that is out."
    )


class Update(Updating, _Sourced):
    pass


class Request(Backfill, Update):
    """What one run was asked to do, with its quarters spelt out."""

    python_only: ClassVar = ("flow", "rebuild", "demo")
    flow: str = "backfill"
    rebuild: bool = Field(False, description="Publish again from the archive, and download only what is damaged.")
    demo: bool = Field(False, description="Run on generated filings, marked synthetic.")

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
