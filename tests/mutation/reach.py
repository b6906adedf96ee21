"""Which lines of transforms/ each test reaches, itself or through its fixtures, and what that costs."""

import time
from pathlib import Path

import coverage
import numba
import pytest


class Reach:
    """A pytest plug-in."""

    def __init__(self):
        self._coverage = coverage.Coverage(data_file=None, include=[str(Path.cwd() / "transforms" / "**")])
        self._fixtures, self._seconds, self._failed = {}, {}, set()

    def _measured(self, context):
        self._coverage.switch_context(context)
        started = time.perf_counter()
        try:
            return (yield)
        finally:
            self._seconds[context] = time.perf_counter() - started
            self._coverage.switch_context("")

    @pytest.hookimpl(wrapper=True)
    def pytest_fixture_setup(self, fixturedef):
        return (yield from self._measured(fixturedef.argname))

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_call(self, item):
        self._fixtures[item.nodeid] = item.fixturenames
        return (yield from self._measured(item.nodeid))

    def pytest_runtest_logreport(self, report):
        self._failed |= set() if report.passed else {report.nodeid}

    def of(self, test_file):
        """For each test that passes: the seconds of itself and of each fixture, and its lines by file."""
        with self._coverage.collect():
            pytest.main([test_file], [self])
        data, lines = self._coverage.get_data(), {}
        for path in data.measured_files():
            for line, contexts in data.contexts_by_lineno(path).items():
                for context in contexts:
                    lines.setdefault(context, {}).setdefault(path.removeprefix(f"{Path.cwd()}/"), []).append(line)
        tests = {}
        for test in self._fixtures.keys() - self._failed:
            parts, reached = [test, *self._fixtures[test]], {}
            for file, own in (pair for part in parts for pair in lines.get(part, {}).items()):
                reached[file] = sorted({*reached.get(file, ()), *own})
            tests[test] = {"seconds": {part: self._seconds.get(part, 0) for part in parts}, "lines": reached}
        return tests


def reach_in(test_file):
    # Compiled code cannot be traced.
    numba.config.DISABLE_JIT = True
    return Reach().of(test_file)
