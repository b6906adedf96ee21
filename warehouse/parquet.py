"""Writing a mart's Parquet file, perhaps as the continuation of an earlier one."""

import json
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from dynprov.schemas.frames import validate
from dynprov.schemas.tables import Table, descriptions
from dynprov.warehouse import files
from dynprov.warehouse.manifest import FORMAT_VERSION
from dynprov.warehouse.signatures import Signer, Tally

_ROWS_A_GROUP = 250_000


@dataclass(frozen=True)
class Written:
    """A whole file, and what a longer one needs in order to go on from it."""

    path: Path
    tally: Tally


def write(
    path: Path, table: Table, parts: Iterable[pl.DataFrame], *, synthetic: bool, after: Written | None = None
) -> Written:
    """Validate the parts and write them. The rows of `after` come first, and are not validated again."""
    schema = _described(table, synthetic)
    text = [field.name for field in table.fields if field.type in ("text", "date")]
    signer = Signer(schema, after.tally if after else None)
    with (
        pa.OSFile(str(path), "wb") as sink,
        pq.ParquetWriter(sink, schema, compression="zstd", use_dictionary=text) as writer,
        ThreadPoolExecutor(1) as background,
    ):
        # One group is encoded and written while the next is worked out and validated.
        writing = background.submit(_copy_groups, after.path, writer) if after else background.submit(lambda: None)
        for part in parts:
            frame = table.conform(part)
            if frame.height:
                validate(frame, table)
            for group in frame.iter_slices(_ROWS_A_GROUP):
                converted = group.to_arrow().cast(schema)
                signer.add(converted)
                writing.result()
                writing = background.submit(writer.write_table, converted)
        writing.result()
    files.flush(path)
    return Written(path, signer.tally)


def _copy_groups(earlier: Path, writer: pq.ParquetWriter) -> None:
    with pq.ParquetFile(earlier) as file:
        for number in range(file.num_row_groups):
            writer.write_table(file.read_row_group(number, use_threads=False))


def _described(table: Table, synthetic: bool) -> pa.Schema:
    """Descriptions and units go on each Arrow field, and in the footer for readers that skip those."""
    columns = descriptions(table.fields)
    plain = table.schema.to_frame().to_arrow().schema
    fields = [
        pa.field(f.name, pa.string() if pa.types.is_large_string(f.type) else f.type, metadata=columns[f.name])
        for f in plain
    ]
    footer = {"description": table.description, "columns": json.dumps(columns), "synthetic": json.dumps(synthetic)}
    return pa.schema(fields, footer | {"format_version": str(FORMAT_VERSION)})
