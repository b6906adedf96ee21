import json
import shutil
import zipfile

import polars as pl
import pyarrow.parquet as pq
import pytest

from dynprov.schemas import limits
from dynprov.schemas.errors import DynprovError
from dynprov.schemas.frames import validate
from dynprov.schemas.tables import table
from dynprov.warehouse import files
from support.filings import edit_cells, read_zip, write_zip
from support.judging import judged_by, librarys_judge, plain_guard
from support.warehouses import assert_same_marts, backfill, bank_quarter, mart, mart_bytes

NAME = "FFIEC CDR Call Bulk All Schedules {}.zip"
CONTRACT = {
    "bank_quarters": "bank_id quarter report_date rssd_id fdic_cert name state form source assets loans allowance "
    "equity tier1_capital risk_weighted_assets past_due_90 nonaccrual noncurrent provisions charge_offs "
    "recoveries net_income provisions_ytd charge_offs_ytd recoveries_ytd net_income_ytd flow_basis",
    "npl_measures": "bank_id quarter npl_charge_offs npl_net_charge_offs npl_noncurrent npl_past_due_90 "
    "npl_broad coverage",
    "industry_quarters": "quarter banks loans provisions loans_entering loans_leaving",
    "calibrations": "scenario alpha beta npl_measure window observations alpha_se beta_se",
    "provision_paths": "scenario bank_id quarter loans specific_provision general_provision total_provision "
    "general_allowance total_allowance net_income_with_rule roe_with_rule roe_without_rule",
    "provision_summary": "scenario bank_id peak_general_allowance peak_quarter depleted_quarter",
    "loan_categories": "bank_id quarter category loans charge_offs recoveries past_due_90 nonaccrual",
    "quality_findings": "quarter bank_id check severity value message",
}


@pytest.fixture(scope="module")
def first_half_year(tmp_path_factory, cycle_inputs):
    backfill(root := tmp_path_factory.mktemp("half-year"), cycle_inputs, last="2005Q2")
    return root


@pytest.fixture
def two_quarters(tmp_path, first_half_year):
    return shutil.copytree(first_half_year, tmp_path / "w")


@pytest.mark.parametrize("name", CONTRACT)
def test_marts_keep_their_columns_and_describe_them(cycle, name):
    schema = pq.read_schema(cycle / "marts" / f"{name}.parquet")
    assert set(CONTRACT[name].split()) <= set(schema.names)
    assert all(field.metadata[b"description"] for field in schema)
    assert schema.metadata[b"synthetic"] == b"true"
    assert "loans" not in schema.names or schema.field("loans").metadata[b"unit"] == b"thousands of US dollars"


def test_the_manifest_names_format_inputs_parameters_and_counts(cycle):
    manifest = json.loads((cycle / "marts" / "manifest.json").read_text())
    [raw] = manifest["inputs"]["quarters"]["2005Q1"]["inputs"]
    assert manifest["format_version"] == 3
    assert files.checksum(next((cycle / "raw").rglob(raw["name"]))) == raw["sha256"]
    assert manifest["parameters"]["boston-fed"]["rates"][0]["basis"] == "printed"
    assert manifest["row_counts"] == {
        path.stem: pl.read_parquet(path).height for path in (cycle / "marts").glob("*.parquet")
    }


def test_a_second_run_reads_only_what_changed(two_quarters, cycle_inputs):
    before = mart_bytes(two_quarters)
    again = backfill(two_quarters, cycle_inputs, last="2005Q2")
    assert (again.is_new, again.staged, mart_bytes(two_quarters)) == (False, [], before)
    assert backfill(two_quarters, cycle_inputs, last="2005Q3").staged == ["2005Q3"]


def test_a_lost_cache_or_mart_is_rebuilt_from_the_raw_files(tmp_path, two_quarters, cli):
    shutil.copytree(two_quarters, tmp_path / "whole")
    shutil.rmtree(two_quarters / "staged")
    (two_quarters / "marts" / "revisions.parquet").unlink()
    (two_quarters / "marts" / "industry_quarters.parquet").write_bytes(b"PAR1, and then cut")
    assert "dynprov rebuild" in cli("query", "FROM industry_quarters", "--warehouse", two_quarters).err
    assert cli("rebuild", "--warehouse", two_quarters).code == 0
    assert_same_marts(two_quarters, tmp_path / "whole")


def test_a_raw_file_that_was_tampered_with_is_not_used(two_quarters, cli):
    shutil.rmtree(two_quarters / "staged")
    next((two_quarters / "raw").rglob("*06302005.zip")).write_bytes(b"PK")
    ran = cli("rebuild", "--warehouse", two_quarters)
    assert (ran.code, "changed since it was archived" in ran.err) == (2, True)


def test_unzipped_folders_give_the_same_marts(tmp_path, two_quarters, cycle_inputs):
    for day in ("03312005", "06302005"):
        zipfile.ZipFile(cycle_inputs / NAME.format(day)).extractall(tmp_path / "loose" / day)
    backfill(tmp_path / "w2", tmp_path / "loose", *cycle_inputs.glob("*.csv"))
    assert_same_marts(tmp_path / "w2", two_quarters)


BAD_FILES = {
    "truncated or damaged": lambda path, good: path.write_bytes(good[: len(good) // 2]),
    "zip is damaged": lambda path, good: path.write_bytes(good[:3000] + bytes(200) + good[3200:]),
    "web page": lambda path, good: path.write_text("<!DOCTYPE html><html><body>Try later</body></html>"),
    "file is empty": lambda path, good: path.touch(),
    "folder is empty": lambda path, good: path.mkdir(),
    "no such file": lambda path, good: None,
    "not a CDR bulk zip": lambda path, good: path.write_text("name,price\napple,1\n"),
    "zip holds notes.txt": lambda path, good: write_zip(path, {"notes.txt": "hello"}),
    "the list of banks": lambda path, good: write_zip(path, {"FFIEC CDR Call Schedule RC 09302005.txt": "x"}),
    "no header row with the fields CERT and REPDTE": lambda path, good: pl.DataFrame(
        {"a": [1], "b": [2]}
    ).write_parquet(path),
}


@pytest.mark.parametrize("cause", BAD_FILES)
def test_bad_input_is_named_and_leaves_the_marts_alone(tmp_path, cycle_copy, cycle_inputs, cli, cause):
    before = mart_bytes(cycle_copy)
    BAD_FILES[cause](tmp_path / "bad.zip", (cycle_inputs / NAME.format("09302005")).read_bytes())
    ran = cli("backfill", "--input", tmp_path / "bad.zip", "--warehouse", cycle_copy, "--no-prefect")
    assert (ran.code, "bad.zip" in ran.err, cause in ran.err) == (2, True, True), ran.err
    assert mart_bytes(cycle_copy) == before


def test_a_zip_past_the_size_limit_is_refused_unopened(tmp_path, cli, monkeypatch):
    monkeypatch.setattr(limits, "UNZIPPED_BYTES", limits.MIB)
    path = write_zip(tmp_path / "large.zip", {"FFIEC CDR Call Bulk POR 03312005.txt": bytes(3 * limits.MIB)})
    ran = cli("backfill", "--input", path, "--warehouse", tmp_path / "w", "--no-prefect")
    assert (ran.code, "3 MiB, over the limit of 1 MiB" in ran.err) == (2, True)


def test_two_versions_of_a_quarter_are_not_guessed_between(tmp_path, cycle_inputs, cli):
    original = cycle_inputs / NAME.format("03312005")
    other = write_zip(tmp_path / "other.zip", edit_cells(read_zip(original), "RIAD4340", lambda v: v + 1))
    ran = cli("backfill", "--input", original, "--input", other, "--warehouse", tmp_path / "w", "--no-prefect")
    assert (ran.code, "different versions of 2005Q1" in ran.err) == (2, True)


def without_schedule(contents, code):
    return {name: data for name, data in contents.items() if f" {code} " not in name}


def half_the_banks(contents):
    return {name: b"".join(data.splitlines(True)[: 60 + ("POR" not in name)]) for name, data in contents.items()}


CORRUPTIONS = {
    "loans_match_balance_sheet": lambda contents: edit_cells(contents, "RCON2122", lambda v: v * 1000),
    "allowance_rolls_forward": lambda contents: edit_cells(contents, "RIAD4230", lambda v: -v),
    "loans_reported": lambda contents: edit_cells(without_schedule(contents, "RCCI"), "RCONB528", lambda v: ""),
    "net_income_ytd_reported": lambda contents: edit_cells(contents, "RIAD4340", lambda v: v if v % 2 else ""),
    "banks_jump": half_the_banks,
    "assets_jump": lambda contents: edit_cells(contents, "RCFD2170", lambda v: v * 1000),
    "charge_off_lines_add_up": lambda contents: edit_cells(contents, "RIAD4638", lambda v: v + 500),
}


@pytest.mark.parametrize("check", CORRUPTIONS)
def test_a_broken_quarter_stops_the_publish(tmp_path, two_quarters, cycle_inputs, cli, check):
    before = mart_bytes(two_quarters)
    broken = write_zip(tmp_path / "broken.zip", CORRUPTIONS[check](read_zip(cycle_inputs / NAME.format("09302005"))))
    with judged_by(librarys_judge):
        ran = cli("backfill", "--input", broken, "--warehouse", two_quarters, "--no-prefect")
    assert (ran.code, "2005Q3: broken.zip" in ran.err, f"{check}:" in ran.err) == (2, True, True), ran.err
    assert mart_bytes(two_quarters) == before
    assert backfill(two_quarters, cycle_inputs, last="2005Q3").is_new


def test_a_failing_quarter_can_be_accepted_on_the_record(tmp_path, two_quarters, cycle_inputs):
    broken = write_zip(
        tmp_path / "b.zip", CORRUPTIONS["allowance_rolls_forward"](read_zip(cycle_inputs / NAME.format("09302005")))
    )
    backfill(two_quarters, broken, accept=("2005Q3",))
    backfill(two_quarters, cycle_inputs / NAME.format("12312005"))
    errors = mart(two_quarters, "quality_findings").filter(severity="error")
    assert ("2005Q3", "allowance_rolls_forward") in errors.select("quarter", "check").rows()


def test_a_jump_is_put_down_to_the_new_quarter_and_accepting_that_one_is_enough(tmp_path, cycle_inputs, cli):
    backfill(tmp_path / "w", *(cycle_inputs / NAME.format(day) for day in ("03312005", "09302005")))
    contents = read_zip(cycle_inputs / NAME.format("06302005"))
    flags = [
        "--input",
        write_zip(tmp_path / "b.zip", CORRUPTIONS["assets_jump"](contents)),
        "--warehouse",
        tmp_path / "w",
    ]
    assert "nothing was published, because of 2005Q2\n" in cli("backfill", *flags, "--no-prefect").err
    assert cli("backfill", *flags, "--no-prefect", "--accept", "2005Q2").code == 0
    assert cli("rebuild", "--warehouse", tmp_path / "w").code == 0


def test_skipping_a_bad_version_keeps_the_published_one(tmp_path, two_quarters, cycle_inputs):
    before = mart(two_quarters, "bank_quarters")
    broken = write_zip(tmp_path / "b.zip", half_the_banks(read_zip(cycle_inputs / NAME.format("06302005"))))
    with pytest.raises(DynprovError, match="banks_kept: it has 59 banks, where the published version has 1"):
        backfill(two_quarters, broken)
    backfill(two_quarters, broken, skip=("2005Q2",))
    assert mart(two_quarters, "bank_quarters").equals(before)


def test_one_odd_bank_is_only_a_finding(tmp_path, two_quarters, cycle_inputs, real_checks):
    contents = edit_cells(read_zip(cycle_inputs / NAME.format("09302005")), "RCON3123", lambda v: v + 50, bank=9000050)
    backfill(two_quarters, write_zip(tmp_path / "odd.zip", contents))
    assert mart(two_quarters, "quality_findings").select("quarter", "bank_id", "check", "value").rows() == [
        ("2005Q3", "9000050", "allowance_rolls_forward", 50)
    ]


def test_a_missing_schedule_is_null_and_said_aloud(tmp_path, two_quarters, cycle_inputs, cli):
    path = write_zip(tmp_path / "q3.zip", without_schedule(read_zip(cycle_inputs / NAME.format("09302005")), "RCN"))
    ran = cli("backfill", "--input", path, "--warehouse", two_quarters, "--no-prefect")
    assert (ran.code, "Schedule RCN" in ran.out) == (0, True)
    assert bank_quarter(two_quarters, 9000050, "2005Q3")["noncurrent"] is None
    assert mart(two_quarters, "industry_quarters")["noncurrent"][-1] is None


@pytest.mark.parametrize(
    "spoil",
    [
        lambda rows: pl.concat([rows, rows.head(1)]),
        lambda rows: rows.with_columns(general_allowance=pl.lit(float("inf"))),
        lambda rows: rows.with_columns(general_allowance=pl.lit(-1.0)),
        lambda rows: rows.with_columns(general_provision=pl.lit(None, pl.Float64)),
        lambda rows: rows.with_columns(quarter=pl.col("quarter").str.to_lowercase()),
        lambda rows: rows.with_columns(pl.col("loans").cast(pl.Float64)),
        lambda rows: rows.drop("loans"),
    ],
)
def test_pandera_refuses_a_misshapen_mart(cycle, spoil):
    rows = mart(cycle, "provision_paths")
    validate(rows, table("provision_paths"))
    with pytest.raises(DynprovError, match="provision_paths does not fit"):
        validate(spoil(rows), table("provision_paths"))
    with pytest.raises(AssertionError):
        plain_guard(spoil(rows), table("provision_paths"))
