"""What a kill would leave: the warehouse as it stands after each step that changes what it shows."""

import os
import shutil
from contextlib import contextmanager
from pathlib import Path

import pytest

from dynprov.warehouse import files, health, releases
from dynprov.warehouse.store import Store
from support.warehouses import copy_warehouse


def figures(root, release):
    """The checksum of each file that `query --release` would read."""
    return Store(root, release).read(
        lambda marts: {name: list(map(files.seal, marts.files(name))) for name in marts.held}
    )


def assert_survives(root, kept):
    """Each release still gives what it is to keep, both as things stand and once the next writer has tidied up."""
    for is_tidied in (False, True):
        if is_tidied:
            with Store(root).writing():
                releases.keep_current(Store(root))
        assert health.faults(Store(root)) == []
        for release, marts in kept.items():
            assert marts.items() <= figures(root, release).items()


@contextmanager
def every_moment(root, check, step=1):
    """Call `check` with a copy of the warehouse after each change to its marts or releases. Yields those changes."""
    seen, is_checking = [], []

    def watching(real):
        def watched(*paths, **options):
            result, path = real(*paths, **options), Path(paths[-1])
            is_shown = any(path.is_relative_to(root / name) for name in ("marts", "releases", ".marts-outgoing"))
            is_passing = path.suffix == ".partial"
            if is_shown and not is_passing and not is_checking:
                seen.append(path)
                if len(seen) % step == 0:
                    is_checking.append(path)
                    check(copy := copy_warehouse(root, root.with_name("killed")))
                    shutil.rmtree(copy)
                    is_checking.clear()
            return result

        return watched

    with pytest.MonkeyPatch.context() as patch:
        for owner, name in ((os, "rename"), (os, "replace"), (os, "unlink"), (files, "exchange")):
            patch.setattr(owner, name, watching(getattr(owner, name)))
        yield seen
