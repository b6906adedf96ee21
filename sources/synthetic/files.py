"""An economy as the files that a user would download."""

from pathlib import Path

from dynprov.schemas.periods import quarters_between
from dynprov.sources.synthetic.economy import Economy, made_up_banks
from dynprov.sources.synthetic.forms import write_bulk_zip

DEMO = Economy(quarters_between("2001Q1", "2012Q4"), made_up_banks(300), survivors=240, beta=0.0028)


def write_inputs(economy: Economy, folder: Path) -> None:
    for quarter, banks in economy.filings():
        write_bulk_zip(banks, quarter, folder)
    economy.transformations().write_csv(folder / "synthetic-transformations.csv")
    for name, series in economy.series().items():
        series.write_csv(folder / f"synthetic-{name}.csv")
