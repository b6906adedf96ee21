"""A table that probably means something else is read as it stands, with a warning. A sound one gets none."""

import io
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from dynprov.sources.tables.panel import TableFile, read_panel

LOANS, PROVISIONS, BANK, PERIOD = map(pl.col, ("loans", "provisions", "bank", "period"))
RUNNING = PROVISIONS.cum_sum().over("bank", PERIOD.str.head(4))


def sound(banks="ABCDEFGHIJKL", quarters=8):
    """Synthetic banks that provide about 0.8% of loans a year."""
    random = np.random.default_rng(7)
    rows = [
        (bank, f"{2005 + n // 4}Q{n % 4 + 1}", round(size * 1.02**n), round(size * random.uniform(0.001, 0.003)))
        for bank, size in zip(banks, random.uniform(1e5, 1e6, len(banks)), strict=True)
        for n in range(quarters)
    ]
    return pl.DataFrame(rows, ["bank", "period", "loans", "provisions"], orient="row")


def warnings(rows, **flags):
    rows.write_parquet(stream := io.BytesIO())
    table = read_panel(TableFile(Path("table"), parquet=stream.getvalue(), **flags))
    assert table.rows["provisions"].to_list() == rows["provisions"].to_list()
    return [note for note in map(str, table.notes) if note.startswith("WARNING")]


def with_subtotal(members, at):
    summed = sound().filter(BANK.is_in(list(members))).drop("bank").group_by("period", maintain_order=True).sum()
    # A published sum is of unrounded figures.
    summed = summed.with_columns(LOANS + 1, bank=pl.lit("North")).select(sound().columns)
    return pl.concat([sound().filter(BANK.lt(at)), summed, sound().filter(BANK.ge(at))])


DOUBTFUL = {
    "running totals": (sound().with_columns(RUNNING), "give --year-to-date."),
    "of one bank": (sound("A").with_columns(RUNNING), "give --year-to-date."),
    "of one year": (sound(quarters=4).with_columns(RUNNING), "give --year-to-date."),
    "among banks that provide nothing": (sound().with_columns(RUNNING * (BANK < "E")), "give --year-to-date."),
    "the stock held": (sound().with_columns(provisions=LOANS * 0.015 + PROVISIONS / 10), "average 6.1% of loans"),
    "swapped": (sound().with_columns(loans=PROVISIONS, provisions=LOANS * (PROVISIONS % 3)), "not the stock held"),
    "provisions in thousands": (sound().with_columns(PROVISIONS / 1000), "under 0.005% of loans"),
    "a new unit": (
        sound().with_columns(pl.col("loans", "provisions") * pl.when(PERIOD > "2006Q1").then(1000).otherwise(1)),
        "loans grow 1,020 times over in 2006Q2",
    ),
    "a code for unknown": (
        sound().with_columns(provisions=pl.when(BANK == "B", PERIOD < "2005Q3").then(-999).otherwise(PROVISIONS)),
        "provisions is -999 in row 9 and 1 more",
    ),
    "a subtotal below": (with_subtotal("CDE", pl.lit("F")), "--without 'North'"),
    "a subtotal above": (with_subtotal("CDE", pl.lit("C")), "--without 'North'"),
    "a subtotal in each period": (with_subtotal("AB", pl.lit("C")).sort("period", maintain_order=True), "'North'"),
    "a subtotal of categories": (with_subtotal("CDE", pl.lit("F")).rename({"bank": "category"}), "'north'"),
}


@pytest.mark.parametrize("case", DOUBTFUL)
def test_one_warning_names_the_doubt(case):
    rows, said = DOUBTFUL[case]
    (warning,) = warnings(rows)
    assert said in warning


def test_plain_flows_given_as_year_to_date():
    (warning,) = warnings(sound(), year_to_date=True)
    assert "leave out --year-to-date" in warning


def test_sound_tables_get_no_warning():
    assert warnings(sound()) == warnings(sound().with_columns(RUNNING), year_to_date=True) == []
    assert warnings(with_subtotal("CDE", pl.lit("F")), keep_totals=True) == []
    new_bank = pl.when(BANK == "A", PERIOD == "2005Q1").then(1).otherwise(LOANS)
    assert warnings(sound().with_columns(loans=new_bank)) == []


def test_the_command_prints_the_warning(tmp_path, cli):
    sound().with_columns(RUNNING).write_csv(tmp_path / "table.csv")
    ran = cli("simulate", "--panel", tmp_path / "table.csv", "--alpha", "0.01", "--beta", "0.005", "--summary")
    assert (ran.code, "WARNING: provisions rise" in ran.err) == (0, True)


@pytest.mark.parametrize("year", [1996, 2004, 2008])
def test_real_running_totals_are_told_from_flows(data, year):
    filed = pl.read_parquet(
        data / "fdic" / "financials-1995-2009.parquet", columns=["CERT", "REPDTE", "LNLSGR", "ELNATR"]
    )
    rows = filed.select(bank="CERT", period=pl.col("REPDTE").cast(pl.String), loans="LNLSGR", provisions="ELNATR")
    rows = rows.filter(PERIOD.str.head(4).is_in([str(year), str(year + 1)]), LOANS >= 0).sort("bank", "period")
    flows = rows.with_columns(PROVISIONS.diff().fill_null(PROVISIONS).over("bank", PERIOD.str.head(4)))
    assert warnings(rows, year_to_date=True) == warnings(flows) == []
    assert "give --year-to-date" in warnings(rows)[0]
    assert "leave out --year-to-date" in warnings(flows, year_to_date=True)[0]
