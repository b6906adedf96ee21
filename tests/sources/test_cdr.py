import codecs
from datetime import date

import pytest

from dynprov.schemas.errors import InputError
from support.filings import members, messages, staged

Q = "2013Q2"


def one_bank(tmp_path, quarter=Q, form="041", **schedules):
    contents = members(quarter, {code: {7: cells} for code, cells in schedules.items()}, {7: form})
    banks, findings = staged(tmp_path, quarter, contents)
    return banks[7], findings


@pytest.mark.parametrize("text", ["a\tb", "a\nb", "a\r\nb", "a\n\n12\tb", '"open', 'x"y', "a\tb\nc"])
def test_odd_text_leaves_one_row_with_its_numbers(tmp_path, text):
    rows = {bank: {"RIAD4230": bank * 10, "TEXT4461": "plain", "RIAD4340": bank * 100} for bank in (1, 2, 3)}
    rows[2]["TEXT4461"] = text
    banks, findings = staged(tmp_path, Q, members(Q, {"RI": rows}))
    assert {b: (row["provisions_ytd"], row["net_income_ytd"]) for b, row in banks.items()} == {
        1: (10, 100),
        2: (20, 200),
        3: (30, 300),
    }
    assert len(messages(findings, "repair")) == ('"' not in text)


@pytest.mark.parametrize("name", ["FIRST\tBANK", "FIRST\nBANK", '"FIRST BANK'])
def test_odd_text_in_the_roster_does_not_shift_the_form(tmp_path, name):
    contents = members(Q, {"RCCI": {1: {"RCFD2122": 100, "RCON2122": 62}}}, {1: "031"}, {1: name})
    banks, _ = staged(tmp_path, Q, contents)
    assert (banks[1]["form"], banks[1]["state"], banks[1]["loans"]) == ("031", "OH", 100)


def test_the_first_bank_of_the_roster_is_kept(tmp_path):
    banks, _ = staged(tmp_path, Q, members(Q, {"RC": {37: {"RCON2170": 5}, 242: {"RCON2170": 6}}}))
    assert {bank: row["assets"] for bank, row in banks.items()} == {37: 5, 242: 6}


def test_a_bank_missing_from_a_schedule_is_null_and_reported(tmp_path):
    schedules = {"RC": {1: {"RCON2170": 5}, 2: {"RCON2170": 6}}, "RCCI": {2: {"RCON2122": 3}}}
    banks, findings = staged(tmp_path, Q, members(Q, schedules))
    assert (banks[1]["loans"], banks[2]["loans"]) == (None, 3)
    assert len(messages(findings, "bank_missing_from_schedule")) == 1


@pytest.mark.parametrize("cell", ["CONF", "false", "12x", "inf", "nan"])
def test_a_cell_that_is_no_number_is_null_and_blanks_its_sum(tmp_path, cell):
    bank, findings = one_bank(tmp_path, RC={"RCON2170": cell, "RCON3123": 4}, RCN={"RCONF180": 10, "RCON1607": cell})
    assert (bank["assets"], bank["allowance"], bank["past_due_90"]) == (None, 4, None)
    assert len(messages(findings, "withheld" if cell == "CONF" else "unreadable_cell")) == 2


def test_ratios_have_one_unit_across_years(tmp_path):
    old, _ = one_bank(tmp_path, "2014Q4", RCRIA={"RCON7205": "0.0981"})
    new, _ = one_bank(tmp_path, "2015Q1", RCRI={"RCOA7205": "9.81%"})
    assert old["total_capital_ratio"] == pytest.approx(0.0981) == new["total_capital_ratio"]


@pytest.mark.parametrize(("elsewhere", "disagreements"), [(500, 0), (501, 1)])
def test_a_code_on_two_schedules_counts_once(tmp_path, elsewhere, disagreements):
    bank, findings = one_bank(tmp_path, RC={"RCON2170": 500}, RCR={"RCON2170": elsewhere})
    assert bank["assets"] == 500
    assert len(messages(findings, "schedules_disagree")) == disagreements


def test_arrears_are_summed_where_no_total_is_filed_and_absent_lines_are_reported(tmp_path):
    bank, findings = one_bank(tmp_path, RCN={"RCONF180": 10, "RCON1607": 5})
    assert (bank["past_due_90"], bank["nonaccrual"], bank["noncurrent"]) == (15, None, None)
    assert any(message.startswith("past_due_90:") for message in messages(findings, "missing_item"))


@pytest.mark.parametrize(("form", "prefix", "expected"), [("041", "RCON", 30), ("031", "RCFD", 50)])
def test_farm_loans_are_a_memorandum_only_on_the_domestic_form(tmp_path, form, prefix, expected):
    bank, _ = one_bank(tmp_path, form=form, RCN={f"{prefix}5461": 30, f"{prefix}1583": 20})
    assert bank["nonaccrual"] == expected


def test_old_and_new_lines_of_2007_are_not_added(tmp_path):
    bank, _ = one_bank(tmp_path, "2007Q2", RCN={"RCON2769": 30, "RCONF174": 10, "RCONF175": 20})
    assert bank["past_due_90"] == 30


def test_securities_and_guaranteed_loans_count_only_in_the_appendix_measure(tmp_path):
    bank, _ = one_bank(tmp_path, RCN={"RCON1607": 5, "RCON1608": 7, "RCON3506": 100, "RCONK038": 3})
    assert (bank["noncurrent"], bank["noncurrent_appendix"]) == (12, 115)


def test_form_031_takes_the_consolidated_figure(tmp_path):
    bank, _ = one_bank(tmp_path, form="031", RCCI={"RCFD2122": 100, "RCON2122": 62})
    assert bank["loans"] == 100


def test_form_031_never_falls_back_on_the_domestic_figure(tmp_path):
    bank, _ = one_bank(tmp_path, form="031", RCCI={"RCFD2122": "", "RCON2122": 62})
    assert bank["loans"] is None


def test_provisions_from_2019_are_not_the_wider_credit_loss_figure(tmp_path):
    bank, _ = one_bank(tmp_path, "2019Q1", RI={"RIADJJ33": 99}, RIBII={"RIAD4230": 70})
    assert bank["provisions_ytd"] == 70


def test_blank_risk_weighted_assets_are_null(tmp_path):
    bank, _ = one_bank(tmp_path, "2020Q1", RCRI={"RCOAA223": "", "RCOA8274": 9})
    assert (bank["risk_weighted_assets"], bank["tier1_capital"]) == (None, 9)


@pytest.mark.parametrize(
    ("cell", "expected"),
    [("0", None), ("00000000", None), ("20110231", None), ("", None), ("20130501", date(2013, 5, 1))],
)
def test_push_down_dates(tmp_path, cell, expected):
    bank, _ = one_bank(tmp_path, RI={"RIAD9106": cell})
    assert bank["push_down_date"] == expected


def test_parts_of_a_schedule_are_joined_on_the_bank(tmp_path):
    schedules = {
        "RCN(1 of 2)": {1: {"RCON1607": 1}, 2: {"RCON1607": 2}},
        "RCN(2 of 2)": {2: {"RCONF180": 20}, 1: {"RCONF180": 10}},
    }
    banks, _ = staged(tmp_path, Q, members(Q, schedules))
    assert (banks[1]["past_due_90"], banks[2]["past_due_90"]) == (11, 22)


def test_half_a_schedule_gives_no_total(tmp_path):
    banks, findings = staged(tmp_path, Q, members(Q, {"RCN(1 of 2)": {1: {"RCON1607": 1}}}))
    assert banks[1]["past_due_90"] is None
    assert any("RCN lacks one of its parts" in message for message in messages(findings, "missing_schedule"))


SAVED = {
    "unix lines": lambda data: data.replace(b"\r\n", b"\n"),
    "mac lines": lambda data: data.replace(b"\r\n", b"\r"),
    "byte-order mark": lambda data: codecs.BOM_UTF8 + data,
    "utf-16": lambda data: data.decode().encode("utf-16"),
    "windows-1252": lambda data: data.decode().encode("cp1252"),
    "no last newline": lambda data: data.removesuffix(b"\r\n"),
    "blank lines": lambda data: data + b"\r\n\r\n",
    "from a spreadsheet": lambda data: (
        data.replace(b'"', b"").replace(b"\t\r\n", b"\r\n").replace(b"\t041\t", b"\t41\t")
    ),
}


@pytest.mark.parametrize("way", SAVED)
def test_however_it_was_saved(tmp_path, way):
    contents = members(
        Q, {"RC": {1: {"RCON2170": 5, "RCON3123": 1}, 2: {"RCON2170": 6, "RCON3123": 2}}}, names={1: "CAÑÓN"}
    )
    clean, _ = staged(tmp_path, Q, contents)
    resaved, _ = staged(tmp_path, Q, {f"folder/{name}": SAVED[way](data) for name, data in contents.items()})
    assert resaved == clean
    assert clean[1]["name"] == "CAÑÓN"


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda data: data[:-6], "line 4: 2 cells, not 4"),
        (lambda data: data.replace(b"\n2\t", b"\n1\t"), "bank 1 has two rows"),
        (lambda data: data.replace(b"\n2\t", b"\nx\t"), "line 4: 'x' is not an RSSD id"),
        (lambda data: data.replace(b"\t600", b"\t6\t00"), "line 4: 5 cells, not 4"),
        (lambda data: data.replace(b"\t", b","), "line 1"),
    ],
)
def test_a_damaged_member_is_refused_with_its_place(tmp_path, damage, cause):
    contents = members(Q, {"RC": {1: {"RCON2170": 500, "RCON3123": 1}, 2: {"RCON2170": 600, "RCON3123": 2}}})
    contents = {name: damage(data) if " RC " in name else data for name, data in contents.items()}
    with pytest.raises(InputError, match=f"filing.zip: FFIEC CDR Call Schedule RC .*{cause}"):
        staged(tmp_path, Q, contents)
