"""Writing a mart's Parquet file, perhaps as the continuation of an earlier one."""

import io
import json
import struct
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
_MAGIC = b"PAR1"


@dataclass(frozen=True)
class Written:
    """A whole file, and what a longer one needs in order to go on from it."""

    path: Path
    tally: Tally


def write(
    path: Path, table: Table, parts: Iterable[pl.DataFrame], *, synthetic: bool, after: Written | None = None
) -> Written:
    """Validate the parts and write them. The rows of `after` come first, and are copied without being decoded."""
    schema = _described(table, synthetic)
    text = [field.name for field in table.fields if field.type in ("text", "date")]
    signer = Signer(schema, after.tally if after else None)
    with (
        pa.OSFile(str(path), "wb") as sink,
        pq.ParquetWriter(sink, schema, compression="zstd", use_dictionary=text) as writer,
        ThreadPoolExecutor(1) as background,
    ):
        # The writer takes each row group's address from the file, so the earlier groups keep theirs.
        if after:
            sink.write(after.path.read_bytes()[len(_MAGIC) : _footer_at(after.path)])
        # One group is encoded and written while the next is worked out and validated.
        writing = background.submit(lambda: None)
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
    if after:
        _join_footers(path, pq.read_metadata(after.path), pq.read_metadata(path))
    files.flush(path)
    return Written(path, signer.tally)


def _footer_at(path: Path) -> int:
    with path.open("rb") as stream:
        end = stream.seek(-8, io.SEEK_END)
        return int(end - struct.unpack("<I", stream.read(4))[0])


def _join_footers(path: Path, earlier: pq.FileMetaData, later: pq.FileMetaData) -> None:
    earlier.append_row_groups(later)
    earlier.write_metadata_file(footer := io.BytesIO())
    start = _footer_at(path)
    with path.open("r+b") as stream:
        stream.seek(start)
        stream.write(footer.getvalue()[len(_MAGIC) :])
        stream.truncate()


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
