"""SAS XPORT version 5, streamed, with only the wanted columns decoded.

The libraries at hand read a second data set as more rows of the first, or read zero as 5.4e-79.
"""

import struct
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import accumulate, islice, pairwise

import numpy as np
import polars as pl
from numpy.typing import NDArray

from dynprov.schemas.errors import InputError
from dynprov.sources.archives import Stream
from dynprov.sources.text import decode_western

MAGIC = b"HEADER RECORD*******LIB"
_VERSION_5 = b"HEADER RECORD*******LIBRARY HEADER RECORD"
_MEMBER = b"HEADER RECORD*******MEMBER  HEADER RECORD"
_OBSERVATIONS = b"HEADER RECORD*******OBS     HEADER RECORD"
_CARD = 80
_BLOCK_BYTES, _BLOCKS_A_BATCH = 4 * 1024**2, 4


@dataclass(frozen=True)
class Variable:
    name: str
    is_text: bool
    offset: int
    length: int
    label: str


class Reader:
    """The first data set of a stream."""

    def __init__(self, stream: Stream, name: object) -> None:
        self._stream, self._name = stream, name
        self.has_more_data_sets = False
        cards = self._take(8 * _CARD)
        if not cards.startswith(_VERSION_5):
            raise InputError(f"{name}: not a SAS XPORT file of version 5")
        self.label = decode_western(cards[6 * _CARD + 32 : 6 * _CARD + 72]).strip()
        try:
            size = int(cards[3 * _CARD + 74 : 3 * _CARD + 78])
            count = int(cards[7 * _CARD + 54 : 7 * _CARD + 58])
            descriptors = self._take(-(-count * size // _CARD) * _CARD)
            self.variables = [self._variable(descriptors, at) for at in range(0, count * size, size)]
        except (ValueError, struct.error) as error:
            raise InputError(f"{name}: the XPORT header is damaged") from error
        self._width = sum(variable.length for variable in self.variables)
        fits = all(v.offset + v.length <= self._width and (v.is_text or 2 <= v.length <= 8) for v in self.variables)
        if not (self._take(_CARD).startswith(_OBSERVATIONS) and fits and self._width):
            raise InputError(f"{name}: the XPORT header is damaged")

    def read(self, wanted: Collection[str] | None = None, *, first_block_only: bool = False) -> pl.DataFrame:
        chosen = [variable for variable in self.variables if wanted is None or variable.name in wanted]
        places = np.array([at for one in chosen for at in range(one.offset, one.offset + one.length)], np.intp)
        starts = list(accumulate((variable.length for variable in chosen), initial=0))
        narrowed = (rows.take(places, axis=1) for rows in islice(self._row_blocks(), 1 if first_block_only else None))
        frames = []
        # The wanted bytes of many blocks are decoded together.
        while batch := list(islice(narrowed, max(1, _BLOCKS_A_BATCH * self._width // max(len(places), 1)))):
            rows = np.concatenate(batch)
            cells = (rows[:, start:end] for start, end in pairwise(starts))
            frames.append(pl.DataFrame([_column(*pair) for pair in zip(cells, chosen, strict=True)]))
        return pl.concat(frames, rechunk=True)

    def _take(self, size: int) -> bytes:
        data = self._stream.read(size)
        if len(data) < size:
            raise InputError(f"{self._name}: the XPORT file ends inside its header")
        return data

    @staticmethod
    def _variable(descriptors: bytes, at: int) -> Variable:
        kind, _, length, _, name, label = struct.unpack_from(">HHHH8s40s", descriptors, at)
        (offset,) = struct.unpack_from(">I", descriptors, at + 84)
        return Variable(
            name.decode("latin-1").strip(" \0").upper(), kind == 2, offset, length, label.decode("latin-1").strip(" \0")
        )

    def _row_blocks(self) -> Iterator[NDArray[np.uint8]]:
        # Whole rows and whole cards, so that neither a row nor the next header straddles two blocks.
        unit = self._width * _CARD
        size = max(1, _BLOCK_BYTES // unit) * unit
        block = self._stream.read(size)
        while True:
            end = block.find(_MEMBER)
            following = self._stream.read(size) if end < 0 else b""
            if end >= 0 or following.startswith(_MEMBER):
                self.has_more_data_sets = True
                block, following = block[:end] if end >= 0 else block, b""
            if not following:
                yield self._last_rows(block)
                return
            yield np.frombuffer(block, np.uint8).reshape(-1, self._width)
            block = following

    def _last_rows(self, block: bytes) -> NDArray[np.uint8]:
        """The format has no row count: the rows end in blanks that fill the last card."""
        rows = len(block) // self._width
        rest = block[rows * self._width :]
        if len(block) % _CARD or len(rest) >= _CARD or rest.strip(b" "):
            raise InputError(f"{self._name}: the XPORT file is cut short inside a row")
        while rows and len(block) - (start := (rows - 1) * self._width) < _CARD and not block[start:].strip(b" "):
            rows -= 1
        return np.frombuffer(block, np.uint8, rows * self._width).reshape(-1, self._width)


def _column(cells: NDArray[np.uint8], variable: Variable) -> pl.Series:
    if not variable.is_text:
        return pl.Series(variable.name, _ibm_floats(cells), nan_to_null=True)
    distinct, places = np.unique(np.ascontiguousarray(cells).view(f"S{variable.length}").ravel(), return_inverse=True)
    texts = [decode_western(bytes(cell)).strip(" \0") or None for cell in distinct]
    return pl.Series(variable.name, texts, pl.String).gather(places)


def _ibm_floats(cells: NDArray[np.uint8]) -> NDArray[np.float64]:
    """A sign bit, a power of 16 and a 56-bit fraction. Missing is a mark in the first byte, then zeros."""
    padded = np.zeros((len(cells), 8), np.uint8)
    padded[:, : cells.shape[1]] = cells
    first = padded[:, 0].astype(np.int32)
    fraction = (padded.view(">u8").ravel() & np.uint64(2**56 - 1)).astype(np.float64)
    values = np.ldexp(fraction, 4 * ((first & 0x7F) - 64) - 56)
    is_mark = (first == ord(".")) | (first == ord("_")) | ((first >= ord("A")) & (first <= ord("Z")))
    return np.where(is_mark & (fraction == 0), np.nan, np.where(first & 0x80, -values, values))
