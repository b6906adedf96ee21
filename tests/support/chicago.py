"""Synthetic Chicago Fed files, written by pyreadstat and not by the code under test."""

import zipfile

import numpy as np
import pandas as pd
import polars as pl
import pyreadstat

from dynprov.schemas.periods import quarter_end
from dynprov.sources.synthetic.forms import filed_cells


def write_xport(path, frame):
    pyreadstat.write_xport(frame, str(path), file_label="SYNTHETIC", table_name="CALL", file_format_version=5)
    return path


def write_chicago_zip(banks, quarter, folder, columns=0):
    """One quarter of an Economy, padded with unused columns and with rows that are not banks."""
    cells, codes = filed_cells(banks, "chicago", quarter)
    is_foreign = pl.col("form") == "031"
    frame = cells.select(
        *codes,
        RSSD9001="rssd_id",
        RSSD9999=int(f"{quarter_end(quarter):%Y%m%d}"),
        RSSD9017="name",
        RSSD9050="fdic_cert",
        RSSD9200="state",
        RSSD9048=200,
        RSSD9331=1,
        CALL8786=pl.when(is_foreign).then(1).otherwise(2),
        RCFN2200=pl.when(is_foreign).then(5),
    )
    edge_corporations = frame.head(1)[[0, 0]].with_columns(RSSD9001=8_000_000 + pl.int_range(pl.len()), RSSD9048=400)
    table = (
        pl.concat([frame, edge_corporations], how="vertical_relaxed")
        .with_columns(pl.exclude(pl.String).cast(pl.Float64))
        .to_pandas()
    )
    random = np.random.default_rng(0)
    unused = max(0, columns - table.shape[1])
    filler = random.integers(0, 50_000, (len(table), unused)) * (random.random((len(table), unused)) < 0.12)
    table = pd.concat(
        [pd.DataFrame(filler.astype(float), columns=[f"FILL{n:04d}" for n in range(unused)]), table], axis=1
    )

    stem = f"call{quarter_end(quarter):%y%m}"
    plain = write_xport(folder / f"{stem}.xpt", table)
    with zipfile.ZipFile(folder / f"{stem}-zip.zip", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.write(plain, f"{stem.upper()}.XPT")
    plain.unlink()
    return folder / f"{stem}-zip.zip"
