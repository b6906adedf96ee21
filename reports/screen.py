"""Prose for a terminal."""

import re
import shutil
import textwrap
from typing import TextIO


def for_screen(text: str, stream: TextIO) -> str:
    """Lines that break between words, under their own indent or second column. A log keeps them whole."""
    if not stream.isatty():
        return text
    width = shutil.get_terminal_size().columns

    def wrapped(line: str) -> str:
        lead = re.match(r" +\S.{0,30}?\S {2,}| *", line)
        indent = " " * max(len(lead[0]) if lead else 0, 2)
        return textwrap.fill(line, width, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False)

    return "\n".join(map(wrapped, text.split("\n")))
