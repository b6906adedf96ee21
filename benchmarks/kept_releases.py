"""What releases of the whole real history take on the disk, and how long `diff` takes on them."""

import json

from benchmarks.measuring import HISTORY, MERGERS, dynprov
from support.filings import edit_cells, read_zip, write_zip
from support.warehouses import DATA, bytes_on_disk, real_zip, run_command

_PLANTED_BANK = 852218


def kept_releases(bench):
    root = bench.folder / "history"
    here = ("--warehouse", root)
    backfill = ("backfill", "--no-prefect", *here)

    def published(measure, *arguments):
        before = bytes_on_disk(root / "releases")
        cost = dynprov(*arguments)
        return measure, f"{(bytes_on_disk(root / 'releases') - before) / 1e6:.1f} MB more; {cost}", "", None

    def compared(measure, *flags):
        cost = dynprov("diff", *here, *flags)
        return f"`diff`, {measure}", cost, "10 s, 2 GB", cost.seconds < 10 and cost.gigabytes < 2

    yield published("The first release", *backfill, *HISTORY, "--to", "2025Q3")
    yield published("One more quarter", *backfill, *HISTORY)
    yield compared("one more quarter")
    yield published("The merger file", "rebuild", *here, *MERGERS)
    yield compared("without the merger file and with it")

    filed = real_zip(DATA, "12312019")
    planted = edit_cells(read_zip(filed), "RIAD4460", lambda value: value + 1, _PLANTED_BANK)
    yield published("One amended cell", *backfill, "--input", write_zip(bench.folder / filed.name, planted))
    yield compared("one amended cell")
    rows = json.loads(run_command("diff", *here, "--mart", "bank_quarters", "--by", "cell", "--format", "json").stdout)
    found = sorted((row["column"], row["bank_id"], row["quarter"], row["difference"]) for row in rows)
    expected = [(name, str(_PLANTED_BANK), "2019Q4", 1) for name in ("dividends", "dividends_ytd")]
    yield "... which it finds in `bank_quarters`", found, "the planted cell and its flow", found == expected

    yield published(
        "A saved scenario", "simulate", *here, "--rule", "uruguay-2001", "--beta", "0.002", "--name", "own", "--save"
    )
    yield published("A saved analysis", "stress", *here, "--replay", "2008Q1:2011Q4", "--save")
    yield published("A rebuild with nothing new", "rebuild", *here)
