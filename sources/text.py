"""Decoding text, in the one place where it is done."""

import codecs

from dynprov.schemas.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Windows-1252 leaves five bytes undefined; Latin-1 fills them.
_WINDOWS = {0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(0x80, 0x100)}


def marked_encoding(data: bytes) -> str | None:
    """The encoding that a byte-order mark, or the zero bytes of unmarked UTF-16, make certain."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    if 0 not in (head := data[:64]):
        return None
    for zeros, letters, encoding in ((head[1::2], head[::2], "utf-16-le"), (head[::2], head[1::2], "utf-16-be")):
        if zeros.count(0) > len(zeros) * 0.7 and 0 not in letters:
            return encoding
    return None


def decode_western(data: bytes) -> str:
    """Decode bytes known to be US text: as marked, or as UTF-8 with any other bytes from Windows-1252."""
    if encoding := marked_encoding(data):
        return data.decode(encoding, "replace")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        return data.decode("utf-8", "surrogateescape").translate(_WINDOWS)


def is_unicode(data: bytes) -> bool:
    """Whether decode_western needs no code page for these bytes."""
    return marked_encoding(data) is not None or data.decode("utf-8", "ignore").encode() == data


def to_utf8(data: bytes) -> bytes:
    if data.isascii() and b"\0" not in data[:64]:
        return data
    return decode_western(data).encode()


def refuse_web_page(head: bytes, name: object) -> None:
    start = decode_western(head[:512]).lstrip().lower()
    if start.startswith(("<!doctype html", "<html", "<head", "<body")) or (start.startswith("<") and "<html" in start):
        raise InputError(f"{name}: this is a web page (HTML), not data; the download probably failed")
