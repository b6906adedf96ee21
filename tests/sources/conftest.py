import shlex

import polars as pl
import pytest

from support.lenders import as_flags


@pytest.fixture
def on_file(tmp_path, cli, monkeypatch):
    """Run a command that ends in a flag for a file, on a frame, text or bytes; and follow any advice."""
    monkeypatch.chdir(tmp_path)

    def run(command, contents, *advice, name="table.csv"):
        text = contents.write_csv() if isinstance(contents, pl.DataFrame) else contents
        (tmp_path / name).write_bytes(text.encode() if isinstance(text, str) else text)
        followed = (word for one in advice for word in as_flags(one, tmp_path))
        return cli(*shlex.split(command), name, *followed, "--format", "json")

    return run
