"""Reading a user's table: how many real banks draw a doubt, and how the time grows with the rows."""

import polars as pl

import dynprov
from benchmarks.measuring import median_seconds
from dynprov.sources.tables.doubts import KINDS
from support.warehouses import DATA

_NAMES = {"bank": "CERT", "period": "REPDTE", "loans": "LNLSGR", "provisions": "ELNATR", "allowance": "LNATRES"}
_YEAR = pl.col("period").str.head(4)


def tables(bench):
    parts = (
        pl.read_parquet(path).select(**_NAMES).cast({"period": pl.String}) for path in (DATA / "fdic").glob("*.parquet")
    )
    filed = pl.concat(parts).filter(_YEAR > "1995", pl.col("loans") >= 0).sort("bank", "period")
    flows = filed.with_columns(pl.col("provisions").diff().fill_null(pl.col("provisions")).over("bank", _YEAR))
    for name, rows, flags in (("as filed", filed, {"year_to_date": True}), ("as flows", flows, {})):
        notes = dynprov.run("inspect", rows, **flags).notes
        share = len({note.facts["bank_id"] for note in notes if note.kind in KINDS}) / rows["bank"].n_unique()
        yield f"The FDIC's banks that draw a doubt, {name}", f"{share:.1%}", "under 2%", share < 0.02

    shapes = {
        "periods down": lambda rows: rows,
        "items in rows": lambda rows: rows.unpivot(index=["bank", "period"]),
        "periods across": lambda rows: (
            rows.unpivot(index=["bank", "period"]).sort("period").pivot("period", index=["bank", "variable"])
        ),
    }
    for name, shape in shapes.items():
        paths = [bench.folder / f"{size}.csv" for size in ("tenth", "whole")]
        for path, rows in zip(paths, (flows.filter(pl.col("bank") % 10 == 0), flows), strict=True):
            shape(rows).write_csv(path)
        small, large = median_seconds(*(lambda path=path: dynprov.open_panel(path) for path in paths), repeats=3)
        said = f"{large:.1f} s, {large / small:.1f} times a tenth's"
        yield f"Reading {flows.height:,} bank-quarters of CSV, {name}", said, "about 10 times", large < 12 * small
