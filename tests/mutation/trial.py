"""Running tests in a process that has the libraries loaded already, and none of dynprov.

The usual tools either start Python afresh for each mutant, which takes five times as long as most trials, or fork
after Polars has started its threads, which hangs.
"""

import importlib.machinery
import multiprocessing
import os
import resource
import shutil
import sys
import tempfile
from pathlib import Path

import numba
import pytest

_LIBRARIES = "duckdb hypothesis numba pandas pandera.polars polars pyarrow.parquet pytest requests rich.progress typer"
_LIBRARIES += " pyarrow.compute scipy.optimize scipy.stats statsmodels.api coverage openpyxl xdist.plugin"
_MOST_BYTES = 8 * 1024**3
PROCESSES = multiprocessing.get_context("forkserver")
PROCESSES.set_forkserver_preload(_LIBRARIES.split())


def apart(work, *arguments, seconds):
    """What the function returns, in a process of its own; None if that dies or takes too long."""
    answers, sender = PROCESSES.Pipe(duplex=False)
    folder = tempfile.mkdtemp(prefix="mutant-")
    (process := PROCESSES.Process(target=_quietly, args=(sender, folder, work, arguments))).start()
    sender.close()
    try:
        return answers.recv() if answers.poll(seconds) else None
    except EOFError:
        return None
    finally:
        process.kill()
        process.join()
        shutil.rmtree(folder, ignore_errors=True)


def _quietly(sender, folder, work, arguments):
    resource.setrlimit(resource.RLIMIT_DATA, (_MOST_BYTES, _MOST_BYTES))
    for stream in (sys.stdout, sys.stderr):
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
    sys.dont_write_bytecode = False
    os.environ["PYTEST_DISABLE_PLUGIN_AUTOLOAD"] = "1"
    os.environ["PYTEST_ADDOPTS"] = (
        f"--basetemp={folder}/tests --assert=plain -p no:cacheprovider -p _hypothesis_pytestplugin -p xdist.plugin"
    )
    sender.send(work(*arguments))


def first_to_fail(mutant, tests):
    """The test that notices the mutant, or "" if none does. The source on the disk is not touched."""
    # Compiling a mutated kernel takes ten seconds, and would leave it in Numba's cache.
    numba.config.DISABLE_JIT = mutant.file.endswith("kernels.py")
    loader, failed = importlib.machinery.SourceFileLoader, []
    plain = loader.get_code

    def get_code(self, name):
        is_mutated = ".transforms." in name and Path(self.path).samefile(mutant.file)
        return compile(mutant.tree(), self.path, "exec") if is_mutated else plain(self, name)

    class Watch:
        def pytest_runtest_logreport(self, report):
            failed.extend([report.nodeid] * report.failed)

    loader.get_code = get_code
    code = pytest.main([*tests, "-x", "--tb=no", "--hypothesis-profile=unshrunk"], [Watch()])
    return failed[0] if failed else "an import" * bool(code)
