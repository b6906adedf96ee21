"""Notes the commit in a built package, so that an installed copy can name it. All else is in pyproject.toml."""

import subprocess
from contextlib import suppress
from pathlib import Path

from setuptools import setup
from setuptools.command.build_py import build_py
from setuptools.command.sdist import sdist

HERE = Path(__file__).parent


def stamp(package: Path) -> None:
    """A source archive has no .git, and passes on the note that it was given."""
    if (HERE / ".git").exists():
        (note := package / "warehouse" / "commit.txt").unlink(missing_ok=True)
        with suppress(OSError, subprocess.CalledProcessError):
            describe = ["git", "describe", "--always", "--dirty", "--abbrev=40", "--exclude=*"]
            note.write_bytes(subprocess.check_output(describe, cwd=HERE))


class Build(build_py):
    def run(self) -> None:
        super().run()
        if not self.editable_mode:
            stamp(Path(self.build_lib) / "dynprov")


class Archive(sdist):
    def make_release_tree(self, base_dir: str, files: list[str]) -> None:
        super().make_release_tree(base_dir, files)
        stamp(Path(base_dir))


setup(cmdclass={"build_py": Build, "sdist": Archive})
