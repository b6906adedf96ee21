"""Prose for a terminal."""

import re
import shutil
import sys
import textwrap
from collections.abc import Iterable
from typing import TextIO

_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")


def for_screen(text: str, stream: TextIO) -> str:
    """Lines that break between words, under their own indent or second column. A log keeps them whole."""
    # A file's or a bank's name must not be able to drive the terminal.
    text = _CONTROL.sub(" ", text)
    if not stream.isatty():
        return text
    width = shutil.get_terminal_size().columns

    def wrapped(line: str) -> str:
        lead = re.match(r" +\S.{0,30}?\S {2,}| *", line)
        indent = " " * max(len(lead[0]) if lead else 0, 2)
        return textwrap.fill(line, width, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False)

    return "\n".join(map(wrapped, text.split("\n")))


def print_result(text: str) -> None:
    if text:
        print(for_screen(text.removesuffix("\n"), sys.stdout))


def remark(lines: Iterable[str]) -> None:
    for line in lines:
        print(for_screen(line, sys.stderr), file=sys.stderr)
