"""python -m mutation [PART ...] tries the mutants in the files whose paths hold one of the parts, or else all.

Results are kept in build/mutants/. Until that folder is deleted, each run goes on from the last: it gives the mutants
that are left some more of the tests that reach them.
"""

import ast
import hashlib
import json
import os
import sys
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path

from mutation.mutants import mutants_of
from mutation.reach import reach_in
from mutation.trial import apart, first_to_fail

KEPT = Path("build/mutants")
_SUITES = ("provisioning", "soundness", "panel", "sources", "analyst", "pipeline")
# These start servers, browsers or other processes, and reach little arithmetic that the rest do not.
_LEFT_OUT = "prefect dask stopping safety report docs checks_page downloads first_run notify publish_to fuzz healing"
_LEFT_OUT += " failed_writes pruning releases export query terminal"
# A run gives a mutant only so many seconds of tests, so the true score is no lower than the one given.
_SECONDS_A_MUTANT, _MOST_TESTS = 6, 120
# Most are caught by one of the first few tests, and merely collecting the others takes seconds.
_FIRST_FEW = 5


def reach_of(test_file):
    sources = (Path(test_file), *sorted(Path("transforms").rglob("*.py")))
    kept = (
        KEPT / f"{Path(test_file).stem}-{hashlib.sha256(b''.join(map(Path.read_bytes, sources))).hexdigest()[:12]}.json"
    )
    if not kept.exists():
        kept.write_text(json.dumps(apart(reach_in, test_file, seconds=600) or {}))
    return json.loads(kept.read_text())


@cache
def statement_lines(file, line):
    """Those of the innermost statement; none outside a function, where it runs on import."""
    functions = (node for node in ast.walk(ast.parse(Path(file).read_text())) if isinstance(node, ast.FunctionDef))
    around = [node for function in functions for node in ast.walk(function) if isinstance(node, ast.stmt)]
    spans = [range(node.lineno, node.end_lineno + 1) for node in around if node.lineno <= line <= node.end_lineno]
    return min(spans, key=len, default=None)


def likeliest(mutant, reach, catches, passed):
    """The tests that reach it, but for those `passed`: first those that caught its neighbours, then the quickest."""
    lines = statement_lines(mutant.file, mutant.line)
    own = {test: set(facts["lines"].get(mutant.file, ())) for test, facts in reach.items() if test not in passed}
    reaching = [test for test, reached in own.items() if reached and (lines is None or reached.intersection(lines))]
    nearness = Counter()
    for line, test in catches.get(mutant.file, ()):
        nearness[test] += 1 / (1 + abs(line - mutant.line))
    cases, cost = Counter(), {}
    for test in sorted(reaching):
        # The cases of one test must not crowd out the other tests.
        cases[function := test.partition("[")[0]] += 1
        # A test that covers much of the file is likelier at first. What such tests miss, a narrow one may catch.
        breadth = 1 if passed else len(own[test]) ** 2
        cost[test] = (0.05 + sum(reach[test]["seconds"].values())) * cases[function] / breadth
    chosen, paid = [], {}
    for test in sorted(reaching, key=lambda test: (-nearness[test], cost[test])):
        if not chosen or sum((paid | reach[test]["seconds"]).values()) <= _SECONDS_A_MUTANT:
            chosen.append(test)
            paid |= reach[test]["seconds"]
    return chosen[:_MOST_TESTS]


def main(parts):
    os.environ |= {"POLARS_MAX_THREADS": "1", "OMP_NUM_THREADS": "1"}
    KEPT.mkdir(parents=True, exist_ok=True)
    (log := KEPT / "tried.jsonl").touch()
    caught, passed = {}, {}
    for name, catcher, tests in map(json.loads, log.read_text().splitlines()):
        caught |= {name: catcher} if catcher else {}
        passed.setdefault(name, set()).update(tests)
    files = [str(path) for path in sorted(Path("transforms").rglob("*.py"))]
    mutants = [mutant for file in files if any(part in file for part in parts or [""]) for mutant in mutants_of(file)]
    catches, reach = {}, {}
    for mutant in (mutant for mutant in mutants if mutant.name in caught):
        catches.setdefault(mutant.file, []).append((mutant.line, caught[mutant.name]))

    def try_out(mutant):
        tests = likeliest(mutant, reach, catches, passed.get(mutant.name, ()))
        batches = filter(None, (tests[:_FIRST_FEW], tests[_FIRST_FEW:]))
        outcomes = (apart(first_to_fail, mutant, batch, seconds=60) for batch in batches)
        if test := next(filter(None, ("a hang or a crash" if one is None else one for one in outcomes)), ""):
            caught[mutant.name] = test
            catches.setdefault(mutant.file, []).append((mutant.line, test))
        else:
            print(f"{mutant.file}:{mutant.line}: {mutant.old} -> {mutant.new}", flush=True)
        with log.open("a") as stream:
            print(json.dumps([mutant.name, test, tests]), file=stream)

    test_files = (path for suite in _SUITES for path in sorted(Path("tests", suite).glob("test_*.py")))
    with ThreadPoolExecutor(os.cpu_count()) as threads:
        for found in threads.map(
            reach_of, [str(path) for path in test_files if path.stem[5:] not in _LEFT_OUT.split()]
        ):
            reach |= found
        list(threads.map(try_out, [mutant for mutant in mutants if mutant.name not in caught]))
    count = sum(mutant.name in caught for mutant in mutants)
    print(f"The tests caught {count:,} of {len(mutants):,} mutants ({count / len(mutants):.1%}), and not those above.")


if __name__ == "__main__":
    main(sys.argv[1:])
