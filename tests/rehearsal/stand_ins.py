"""Filling the local services for a rehearsal."""

from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import dataclass
from multiprocessing import get_context

import polars as pl

from dynprov.schemas.periods import quarters_between
from rehearsal import files, real
from rehearsal.early import early_years, with_losses
from rehearsal.faults import FAULTS, HICCUPS, NO_FAULT
from support.filings import write_zip


@dataclass(frozen=True)
class Size:
    """`last` is held back for the update. `rows` and `columns` are those of a Chicago file."""

    first: str
    last: str
    one_in: int
    rows: int
    columns: int

    @property
    def quarters(self):
        return quarters_between(self.first, self.last)


FULL = Size("1987Q1", "2025Q4", one_in=1, rows=15_000, columns=2_500)
SMALL = Size("1993Q1", "2003Q1", one_in=30, rows=0, columns=100)


class StandIns:
    """The files are written to `folder` once, and found there by the next rehearsal."""

    def __init__(self, data, folder, size):
        banks, self.failures = real.financials(data), real.failures(data)
        events = real.history(data, banks)
        if size.one_in > 1:
            banks, events = real.sample(banks, events, size.one_in)
        early, early_events = early_years(data, banks, self.failures, size.first, size.one_in)
        events = pl.concat([early_events.select(events.columns), events])
        self.history = real.as_served(events)
        self.banks = _by_quarter(size, early, banks)
        filed = _by_quarter(
            size, early, with_losses(data, early, banks, events), banks.filter(pl.col("REPDTE") > "2001")
        )
        self.series = [data / "macro" / "GDPC1.csv", data / "macro" / "USREC.csv"]
        real_zips = {path.name: path for path in data.glob("cdr*/*.zip") if size.one_in == 1}
        self.files = {
            quarter: [real_zips[name]] for quarter in size.quarters if (name := files.cdr_name(quarter)) in real_zips
        }
        to_write = {quarter: banks for quarter, banks in filed.items() if quarter not in self.files}
        with ProcessPoolExecutor(2, get_context("spawn")) if size.rows else ThreadPoolExecutor(1) as pool:
            jobs = {quarter: pool.submit(_write, banks, quarter, folder, size) for quarter, banks in to_write.items()}
        self.files |= {quarter: job.result() for quarter, job in jobs.items()}

    def offer(self, services, until, *, with_hiccups=False):
        quarters = [quarter for quarter in self.banks if quarter <= until]
        services.offer(
            [*self.series, *(path for quarter in quarters for path in self.files[quarter])], read=lambda path: path
        )
        services.fdic = pl.concat(self.banks[quarter] for quarter in quarters)
        services.history, services.failures = self.history, self.failures
        services.faults |= {service: list(faults) for service, faults in HICCUPS.items() if with_hiccups}


def _by_quarter(size, *parts):
    by_day = pl.concat(parts, how="diagonal_relaxed").partition_by("REPDTE", as_dict=True)
    return {
        quarter: FAULTS.get(quarter, NO_FAULT).every_source(by_day[real.day_of(quarter),]) for quarter in size.quarters
    }


def _write(banks, quarter, folder, size):
    fault, paths = FAULTS.get(quarter, NO_FAULT), []
    banks = fault.filed(banks)
    if quarter < "2001" or fault.is_empty:
        paths.append(path := folder / files.chicago_name(quarter))
        if not path.exists():
            table = fault.table(files.chicago_rows(banks, quarter, size.rows))
            members = files.chicago_members(table, quarter, size.columns)
            write_zip(folder / f"{quarter}.part", {name: fault.member(data) for name, data in members.items()}).rename(
                path
            )
    if quarter >= "2001":
        paths.append(path := write_zip(folder / files.cdr_name(quarter), files.cdr_members(banks, quarter)))
        if fault.is_empty:
            path.write_bytes(b"")
    return paths
