"""Table 1's arithmetic, on a bank whose fund can be worked out by hand."""

import polars as pl
import pytest
from pytest import approx

from dynprov.schemas.errors import MissingDataError
from dynprov.transforms.provisioning import replication
from dynprov.transforms.provisioning.calibration import PAPER
from dynprov.transforms.provisioning.dataset import Dataset

FIRST = dict(zip(PAPER["table_1"]["columns"], PAPER["table_1"]["rows"][0], strict=True))
# 1999Q4 to 2009Q3.
PERIODS = range(7999, 8039)


def banks(loans, periods=PERIODS):
    """The paper's first bank and a sister of half its size, with steady loans and no provisions."""
    own = {"period": pl.Series(periods, dtype=pl.Int32), "provisions": 0.0, "holder_id": "holder:9"}
    both = (("1", FIRST["fdic_cert"], loans), ("2", 99999, loans / 2))
    rows = pl.concat(
        pl.DataFrame({"bank_id": bank, "fdic_cert": cert, "loans": size, **own}) for bank, cert, size in both
    )
    return Dataset(rows.with_columns(pl.col("fdic_cert").cast(pl.Int64)), is_warehouse=True)


@pytest.mark.parametrize("share", [0.6, 0.7, 1.01])
def test_the_peak_is_set_against_the_paper_and_tarp(share):
    # The implied fund saves beta in each of the 38 quarters from 2000Q2.
    peak = share * FIRST["tarp"]
    rows, _ = replication.replicate(banks(peak / (38 * PAPER["implied"]["beta"])))
    row = rows.filter(bank_id="1", parameters="implied").row(0, named=True)
    assert (row["peak_general_allowance"], row["peak_quarter"]) == (approx(peak), "2009Q3")
    assert row["peak_difference"] == approx(peak / FIRST["paper_peak_general_allowance"] - 1)
    assert (row["share_of_tarp"], row["holder_share_of_tarp"]) == approx((share, 1.5 * share))
    assert (row["covers_tarp"], row["holder_covers_tarp"]) == (share > 1, share > 2 / 3)
    assert [note.facts["share"] for note in replication.tarp_verdicts(rows)] == approx([share, 1.5 * share])


@pytest.mark.parametrize(("periods", "lacking"), [(PERIODS[1:], "1999Q4"), (PERIODS[:-1], "2009Q3")])
def test_it_needs_the_quarter_before_the_first_and_the_last(periods, lacking):
    with pytest.raises(MissingDataError, match=f"lacks {lacking}. .* --from 1999Q3 --to 2009Q3"):
        replication.replicate(banks(1000.0, periods))
