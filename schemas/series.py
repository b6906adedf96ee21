"""One economic series, such as GDP growth or recession dates."""

from dataclasses import dataclass

import polars as pl

from dynprov.schemas.periods import Frequency


@dataclass(frozen=True)
class Series:
    """`values` has `period` and `value`, in order and with every period between its first and last."""

    name: str
    frequency: Frequency
    values: pl.DataFrame

    @classmethod
    def of(cls, name: str, frequency: Frequency, values: pl.DataFrame) -> "Series":
        known = values.select(pl.col("period").cast(pl.Int32), pl.col("value").cast(pl.Float64)).drop_nulls()
        if known.is_empty():
            return cls(name, frequency, known)
        span = known.select(period=pl.int_range(pl.col("period").min(), pl.col("period").max() + 1, dtype=pl.Int32))
        return cls(name, frequency, span.join(known, on="period", how="left", maintain_order="left"))

    def derive(self, value: pl.Expr) -> "Series":
        return Series.of(self.name, self.frequency, self.values.with_columns(value=value))

    def yearly_growth(self) -> "Series":
        """Growth of a level on a year before, in percent."""
        return self.derive(100 * (pl.col("value") / pl.col("value").shift(self.frequency.per_year) - 1))
