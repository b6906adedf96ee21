"""Real GDP and recessions by quarter."""

import polars as pl

from dynprov.schemas.periods import QUARTERS
from dynprov.schemas.series import Series
from dynprov.transforms.rows import PERIOD, QUARTER_END


def macro_quarters(gdp: Series | None, recessions: Series | None) -> pl.DataFrame:
    def by_quarter(series: Series | None, name: str) -> pl.DataFrame:
        if series is None:
            return pl.DataFrame(schema={"period": pl.Int32, name: pl.Float64})
        quarter = (PERIOD * series.frequency.months // 3).cast(pl.Int32)
        return series.values.group_by(quarter).agg(pl.col("value").max().alias(name))

    rows = by_quarter(gdp, "real_gdp").join(by_quarter(recessions, "recession"), on="period", how="full", coalesce=True)
    rows = rows.sort("period")
    return rows.with_columns(
        quarter=QUARTERS.labels(rows["period"]),
        report_date=QUARTER_END,
        gdp_growth=pl.col("real_gdp") / pl.col("real_gdp").shift() - 1,
        recession=pl.col("recession") > 0,
    )
