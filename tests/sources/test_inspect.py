"""Seeing how a file is read, and saying otherwise."""

import tomllib

import polars as pl
from pytest import approx

import dynprov
from support.lenders import BANK, GDP, PANEL, PROVISIONS, plain_funds
from support.tables import as_csv

RATES = ["--alpha", "0.02", "--beta", "0.005", "--summary", "--format", "json"]
ACROSS = (
    PANEL.rename({"loans": "Gross loans"})
    .unpivot(index=["bank", "period"], variable_name="Line")
    .pivot("period", index=["bank", "Line"])
)


def funds(ran):
    return dict(ran.table.select("bank_id", "final_general_allowance").rows())


def test_it_shows_the_layout_and_the_rows_and_what_it_writes_is_followed(tmp_path, cli):
    (table := tmp_path / "t.csv").write_bytes(as_csv([["Lending"], ACROSS.columns, *ACROSS.rows()], ";"))
    ran = cli("inspect", table, "--write-layout", layout := tmp_path / "t.toml")
    read = "Read t.csv: 3 banks, 12 quarters from 2015Q1 to 2017Q4; period, bank, loans from 'Gross loans', provisions."
    assert (ran.out.splitlines()[0], "Alder  2015Q2  10,300" in ran.out, "Nothing in it is doubtful" in ran.err) == (
        read,
        True,
        True,
    )
    assert tomllib.loads(layout.read_text()) == {
        "delimiter": ";",
        "header_rows": [2],
        "columns": {"loans": "Gross loans", "item": "Line"},
        "frequency": "quarter",
        "across": True,
    }
    ran = cli("simulate", "--panel", table, "--layout", layout, *RATES)
    assert (funds(ran), ran.err.splitlines()[0]) == (approx(plain_funds()), read)
    layout.write_text(layout.read_text() + "multiply = 10\n")
    assert funds(cli("simulate", "--panel", table, "--layout", layout, *RATES))["Alder"] == approx(4290)


def test_a_file_that_cannot_be_read_is_shown_as_it_lies_with_a_layout_to_start_from(tmp_path, cli):
    (table := tmp_path / "t.csv").write_bytes(
        as_csv([["Cartera"], ["t", "banco", "bruta", "dotación"], *PANEL.rows()], ";")
    )
    ran = cli("inspect", table, "--as", "panel", "--write-layout", layout := tmp_path / "t.toml")
    assert (ran.code, "2  t " in ran.out, "row 2 has 't', 'banco', 'bruta', 'dotación'" in ran.err) == (2, True, True)
    assert tomllib.loads(layout.read_text()) == {"delimiter": ";", "header_rows": [2]}
    layout.write_text(
        layout.read_text() + 'columns = {period = "t", bank = "banco", loans = "bruta", provisions = "dotación"}'
    )
    assert funds(cli("simulate", "--panel", table, "--layout", layout, *RATES)) == approx(plain_funds())


def test_a_series_layout_names_its_file(tmp_path, cli):
    GDP.with_columns(prices=2).write_csv(series := tmp_path / "my gdp.csv")
    assert cli("inspect", series, "--column", "value=gdp", "--write-layout", layout := tmp_path / "g.toml").code == 0
    assert tomllib.loads(layout.read_text())["my gdp.csv"]["columns"] == {"value": "gdp"}
    assert cli("trigger", "--gdp", series, "--layout", layout).code == 0


def test_python_gets_the_rows_the_layout_and_every_doubt():
    rows = pl.concat([PANEL, PANEL.with_columns(BANK + " North", PROVISIONS * 2, pl.col("loans") * 3)])
    rows = rows.with_columns(pl.when(BANK.str.starts_with("Birch")).then(-PROVISIONS).otherwise(PROVISIONS))
    found = dynprov.run("inspect", rows.rename({"loans": "L"}), columns={"loans": "L"})
    assert found.table.sort("bank", "period").equals(
        rows.select("bank", "period", "loans", "provisions").sort("bank", "period")
    )
    assert [note.facts["bank_id"] for note in found.notes if note.kind == "turned_sign"] == ["Birch", "Birch North"]
    [layout] = [note.facts["layout"] for note in found.notes if note.kind == "layout"]
    ran = dynprov.open_panel(rows.rename({"loans": "L"}), layout=layout).run("simulate", alpha=0.0, beta=0.0)
    [doubt] = [note for note in ran.notes if note.kind == "turned_sign"]
    assert "So it is in 1 more; `dynprov inspect` lists them" in str(doubt)
