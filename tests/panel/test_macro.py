"""GDP and recessions by quarter."""

import pytest

from dynprov.schemas.periods import QUARTERS, Frequency
from dynprov.schemas.series import Series
from dynprov.transforms.panel.macro import macro_quarters
from support.frames import Q1, Q2, frame


def test_one_month_of_recession_marks_its_quarter():
    gdp = Series.of("gdp", QUARTERS, frame("period value", (Q1, 200), (Q2, 203)))
    months = frame("period value", *((2010 * 12 + month, int(month == 3)) for month in range(6)))
    rows = macro_quarters(gdp, Series.of("recessions", Frequency.MONTH, months))
    assert rows.select("quarter", "gdp_growth", "recession").rows() == [
        ("2010Q1", None, False),
        ("2010Q2", pytest.approx(0.015), True),
    ]
