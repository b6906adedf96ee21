"""FRED's real GDP and recession months, for a warehouse."""

import re
from dataclasses import replace
from pathlib import Path

from dynprov.schemas.errors import InputError
from dynprov.schemas.periods import Frequency
from dynprov.schemas.series import Series
from dynprov.sources.tables.grid import read_grid
from dynprov.sources.tables.headers import PERIOD_NAMES
from dynprov.sources.tables.layout import TableFile
from dynprov.sources.tables.series import FRED_IDS, SERIES, Kind, series_in, value_columns

GDP, RECESSIONS = "GDPC1", "USREC"
_WAREHOUSES: dict[str, Kind] = {GDP: "level", RECESSIONS: "recessions"}


def is_freds(names: list[str]) -> bool:
    """Whether a header is that of one of FRED's downloads, or names its series."""
    is_named = any(re.fullmatch(pattern, name) for pattern in FRED_IDS.values() for name in names)
    is_dated = sum(map(bool, names)) > 1 and any(name in PERIOD_NAMES for name in names)
    return is_dated and (is_named or names[0] == "observation_date" or names[:2] == ["date", "value"])


def read_us_series(path: Path, name: str) -> dict[str, Series]:
    """Those of the warehouse's series that a file holds. FRED's older files name theirs only in the file's name."""
    grid = read_grid(TableFile.fixed(name, path), SERIES)
    columns, found = value_columns(grid), {}
    words = re.split(r"[^a-z0-9]+", Path(name).name.lower()) if columns == ["value"] else []
    for series, kind in _WAREHOUSES.items():
        named = [column for column in columns if any(re.fullmatch(FRED_IDS[kind], text) for text in (column, *words))]
        if len(named) > 1:
            raise InputError(f"{name}: both {named[0]} and {named[1]} could be {series}; keep one")
        if named:
            found[series] = replace(series_in(grid, named[0], kind).series, name=series)
            if found[series].frequency not in (Frequency.QUARTER, *[Frequency.MONTH] * (series == RECESSIONS)):
                raise InputError(f"{name}: {series} is by {found[series].frequency.word}; get it by quarter")
    if not found:
        raise InputError(
            f"{name}: this is the series {', '.join(columns).upper()}, and a warehouse takes FRED's {GDP} (real GDP, as"
            f" a level) and {RECESSIONS}, named so in the header or the file's name. Give any other to a command with"
            " --gdp, --gdp-growth or --recessions"
        )
    return found
