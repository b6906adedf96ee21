import json
import random
import re
from pathlib import Path

import polars as pl
import pytest

from dynprov.schemas.checker import Checker
from dynprov.schemas.suites import bank_checks, quarter_bounds
from support.browser import opened
from support.filings import edit_cells, read_zip, write_zip
from support.judging import librarys_judge, plain_judge
from support.warehouses import backfill, mart, quarter_zip


def test_a_refusal_points_to_a_page_of_the_banks_that_failed(tmp_path, cycle_inputs, cli, real_checks):
    contents, spoilt = read_zip(quarter_zip(cycle_inputs, "06302005")), range(9000050, 9000080)
    for bank in spoilt:
        contents = edit_cells(contents, "RCON3123", lambda value: -value, bank=bank)
    contents = {name: data.replace(b"SYNTHETIC", b"<b>SYNTHETIC") for name, data in contents.items()}
    broken = write_zip(tmp_path / "broken.zip", contents)
    ran = cli("backfill", "--input", broken, "--warehouse", tmp_path / "w", "--no-prefect")
    path = Path(re.search(r"^(.*) shows which banks failed what", ran.err, re.MULTILINE)[1])
    assert (ran.code, (tmp_path / "w" / "marts").exists()) == (2, False)
    assert str(path) in cli("status", "--warehouse", tmp_path / "w", "--format", "csv").out

    banks = pl.read_csv(path.with_name("banks.csv")).filter(check="allowance_not_negative")
    assert sorted(banks["bank_id"]) == list(spoilt)
    results = json.loads(path.with_name("results.json").read_text())[0]["results"]
    assert results.keys() == {check.name for check in bank_checks()}
    assert results["allowance_not_negative"]["result"]["unexpected_count"] == len(spoilt)
    with opened(path) as page:
        text = page.inner_text("body")
    assert all(words in text for words in ("REFUSED", "allowance_not_negative: 30", "9000079", "<b>SYNTHETIC"))


def test_only_new_and_changed_quarters_are_judged(tmp_path, cycle_inputs, monkeypatch):
    backfill(tmp_path, cycle_inputs, last="2005Q2")
    real, judged = Checker.judge, []

    def counting(checker, suite, rows):
        judged.append((suite, pl.read_ipc(rows.read_bytes()).height))
        return real(checker, suite, rows)

    monkeypatch.setattr(Checker, "judge", counting)
    backfill(tmp_path, cycle_inputs, last="2005Q2")
    assert judged == []
    backfill(tmp_path, cycle_inputs, last="2005Q3")
    assert judged == [("banks", mart(tmp_path, "industry_quarters")["banks"][-1]), ("quarters", 3)]
    assert len(list((tmp_path / "checks").iterdir())) == 2


@pytest.mark.parametrize("suite", ["banks", "quarters"])
def test_the_library_fails_the_same_rows_as_a_plain_reference(tmp_path, suite):
    chance, amounts = random.Random(0), [None, -9, -1, 0, 1, 2, 3, 5, 6, 40, 10**9]
    columns = {name: amounts for check in bank_checks() for name in check.columns}
    columns |= {check.applies: [0, 1] for check in bank_checks() if check.kind == "reported"}
    if suite == "quarters":
        columns = {name: [None, -2.0, 2.0, low, high, high / 2] for name, (low, high) in quarter_bounds().items()}
    pl.DataFrame({name: chance.choices(cells, k=900) for name, cells in columns.items()}).write_ipc(tmp_path / "a")
    expected = plain_judge(suite, tmp_path / "a")
    assert all(answer["rows"] for answer in expected.values())
    assert {
        name: {"rows": answer["rows"]} for name, answer in librarys_judge(suite, tmp_path / "a").items()
    } == expected
