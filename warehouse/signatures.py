"""A few numbers for each column of a mart, by which a release that is built again is known to be the same.

They follow the values in their order, and not how Parquet or any library stores them. Fractional numbers go into a
weighted sum instead of the checksum, since their last bits differ from one machine to another.
"""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from isal.isal_zlib import crc32
from pydantic import BaseModel

from dynprov.warehouse.manifest import Signature

Contents = Mapping[str, Mapping[str, Signature]]
_GOLDEN_RATIO = 0.6180339887498949
_NOISE = 1e-4


class Tally(BaseModel):
    """How far a Signer has come."""

    rows: int = 0
    checksums: dict[str, tuple[int, int]]
    blends: dict[str, float]
    totals: dict[str, float]

    def signatures(self) -> dict[str, Signature]:
        return {
            name: Signature(checksum=shapes ^ contents, blend=self.blends[name], total=self.totals.get(name))
            for name, (shapes, contents) in self.checksums.items()
        }


class Signer:
    """Takes a mart's rows in order, in parts of any size."""

    def __init__(self, schema: pa.Schema, so_far: Tally | None = None) -> None:
        totals = {f.name: 0.0 for f in schema if pa.types.is_floating(f.type) or pa.types.is_integer(f.type)}
        blank = Tally(
            checksums=dict.fromkeys(schema.names, (0, 0)), blends=dict.fromkeys(schema.names, 0.0), totals=totals
        )
        self.tally = so_far.model_copy(deep=True) if so_far else blank

    def add(self, rows: pa.Table) -> None:
        tally = self.tally
        for batch in rows.to_batches():
            weights = 1 + np.modf(np.arange(tally.rows, tally.rows + len(batch)) * _GOLDEN_RATIO)[0]
            tally.rows += len(batch)
            for name, column in zip(batch.schema.names, batch.columns, strict=True):
                shape, values = column.is_valid().to_numpy(zero_copy_only=False), b""
                if pa.types.is_string(column.type):
                    shape, values = pc.binary_length(column).fill_null(-1).to_numpy(), _text_bytes(column.drop_null())
                elif pa.types.is_floating(column.type):
                    tally.blends[name] += float((np.arcsinh(column.fill_null(0).to_numpy()) * weights).sum())
                else:
                    values = column.drop_null().to_numpy(zero_copy_only=False).tobytes()
                shapes, contents = tally.checksums[name]
                tally.checksums[name] = crc32(shape.tobytes(), shapes), crc32(values, contents)
                if name in tally.totals:
                    tally.totals[name] += pc.sum(column).as_py() or 0


def _text_bytes(column: pa.Array) -> bytes:
    if not len(column):
        return b""
    _, offsets, text = column.buffers()
    ends = np.frombuffer(offsets, np.int32)
    return bytes(text[ends[column.offset] : ends[column.offset + len(column)]]) if text else b""


def sign_file(path: Path) -> dict[str, Signature]:
    with pq.ParquetFile(path) as file:
        signer = Signer(file.schema_arrow)
        for group in range(file.num_row_groups):
            signer.add(file.read_row_group(group))
    return signer.tally.signatures()


def differences(then: Contents, now: Contents) -> pl.DataFrame:
    """The columns of `then` that are not the same `now`, with their totals. New marts and columns do not count."""
    pairs = (
        (mart, name, old, now.get(mart, {}).get(name))
        for mart, columns in then.items()
        for name, old in columns.items()
    )
    rows = [
        (mart, name, old.total, new and new.total)
        for mart, name, old, new in pairs
        if new is None or new.checksum != old.checksum or abs(new.blend - old.blend) > _NOISE
    ]
    schema = {"mart": pl.String, "column": pl.String, "total_then": pl.Float64, "total_now": pl.Float64}
    return pl.DataFrame(rows, schema=schema, orient="row")
