"""Three made-up banks and a made-up economy, whose answers are worked out apart from the product."""

import re
import shlex

import polars as pl

QUARTERS = [f"{year}Q{n}" for year in (2015, 2016, 2017) for n in (1, 2, 3, 4)]
_BANKS = {
    "Alder": (10_000, 300, [20, 26, 17, 31, 24, 19, 33, 22, 28, 35, 21, 30]),
    "Birch": (6_000, 100, [14, 9, 16, 11, 13, 18, 10, 15, 12, 8, 17, 13]),
    "Cedar": (2_500, 50, [5, 7, 4, 6, 8, 3, 6, 5, 7, 4, 6, 5]),
}
PANEL = pl.DataFrame(
    [
        (quarter, bank, first + rise * at, provisions[at])
        for bank, (first, rise, provisions) in _BANKS.items()
        for at, quarter in enumerate(QUARTERS)
    ],
    ["period", "bank", "loans", "provisions"],
    orient="row",
)
BANK, PERIOD, LOANS, PROVISIONS = map(pl.col, ("bank", "period", "loans", "provisions"))
YEAR, QUARTER = PERIOD.str.head(4).cast(pl.Int64), PERIOD.str.tail(1).cast(pl.Int64)
LAST_DAY = pl.date(YEAR, 3 * QUARTER, 1).dt.month_end()
YEARLY = PANEL.group_by("bank", period=YEAR, maintain_order=True).agg(LOANS.last(), PROVISIONS.sum())

# Percent on a year before, from 2006.
GROWTH = [6.0, 6.2, 6.4, 6.6, 7.0, 7.2, 7.4, 7.6, 8.0, 8.2, 8.4, 8.6, 8.0, 7.0, 5.0, 3.0, 0.5, -1.5, -1.0, 1.5]
GROWTH += [4.5, 6.5, 7.0, 7.0, 6.5, 6.2, 6.0, 6.0, 5.8, 5.6, 5.6, 5.8, 6.0, 6.2, 6.1, 6.0]
_LEVELS = [1000.0, 1014.0, 1028.2, 1042.59]
for _growth in GROWTH:
    _LEVELS.append(round(_LEVELS[-4] * (1 + _growth / 100), 2))
GDP = pl.DataFrame({"period": [f"{2005 + at // 4}Q{at % 4 + 1}" for at in range(40)], "gdp": _LEVELS})
SWITCHES = [("2008Q2", "on"), ("2010Q1", "off"), ("2011Q3", "on")]


def plain_funds(rows=PANEL, beta=0.005):
    """Each bank's last fund at an alpha of 2%, by the formula."""
    funds, before = {}, {}
    for bank, loans, provisions in rows.select("bank", "loans", "provisions").rows():
        flow = 0 if None in (before.get(bank), loans) else 0.02 * (loans - before[bank]) + beta * loans - provisions
        funds[bank], before[bank] = max(0, funds.get(bank, 0) + flow), loans
    return funds


def as_flags(advice, folder):
    """Advice as it is worded: flags, or lines for a layout file."""
    if not (lines := re.findall("`([^`]*)`", advice)):
        return shlex.split(advice)
    path = folder / f"layout-{len(list(folder.glob('layout-*')))}.toml"
    path.write_text("\n".join(lines))
    return ["--layout", path]
