"""Items whose meaning turns on a quarter or a count of banks, on both sides of each."""

import polars as pl
import pytest

from dynprov.schemas.catalogue import fdic_quarterly, standard_catalogue
from dynprov.schemas.filings import FINDINGS, Filings
from dynprov.transforms.panel.normalise import normalise


def normalised(quarter, banks=1, **fields):
    figures = {name: pl.lit(value, pl.Float64) for name, value in ({"LNLSGR": 1000} | fields).items()}
    cells = pl.DataFrame({"fdic_cert": range(banks)}).with_columns(**figures)
    return normalise(Filings("fdic", quarter, cells, FINDINGS.to_frame()), standard_catalogue())


@pytest.mark.parametrize(("quarter", "uses"), [("2018Q4", False), ("2019Q1", None), ("2023Q4", None), ("2024Q1", True)])
def test_no_bank_uses_cecl_before_2019_and_all_do_from_2024(quarter, uses):
    assert normalised(quarter)[0]["uses_cecl"].item() is uses


@pytest.mark.parametrize(
    ("quarter", "narrower", "quarterly", "warns"),
    [("2018Q4", 4, 5, False), ("2018Q4", None, 5, False), ("2019Q1", 4, None, False), ("2019Q1", None, 5, True)],
)
def test_from_2019_the_fdics_provision_covers_more_than_loans(quarter, narrower, quarterly, warns):
    rows, findings = normalised(quarter, ELNLOS=narrower, ELNATR=5, ELNATQ=5)
    assert (rows[fdic_quarterly("provisions")].item(), "wider_provision" in findings["check"]) == (quarterly, warns)


def test_a_field_that_is_0_for_a_thousand_banks_was_not_collected():
    assert [normalised("1990Q1", banks, RBCT1J=0)[0]["tier1_capital"][0] for banks in (999, 1000)] == [0, None]
