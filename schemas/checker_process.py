"""The process that `Checker` starts. It answers one request a line, until its input ends."""

import gc
import json
import logging
import os
import sys
import warnings
from importlib import import_module, util

from dynprov.schemas.checker import ANSWER


def _load_on_first_use(package: str, name: str) -> None:
    spec = util.find_spec(f"{package}.{name}")
    assert spec and spec.loader
    spec.loader = util.LazyLoader(spec.loader)
    module = sys.modules[spec.name] = util.module_from_spec(spec)
    spec.loader.exec_module(module)
    setattr(import_module(package), name, module)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    # The library loads in a third of the time without the collector, and without statistics that no suite here uses.
    gc.disable()
    _load_on_first_use("scipy", "stats")
    from dynprov.schemas.expectations import batches_and_suites, judge

    batches_and_suites()
    gc.freeze()
    gc.enable()
    for line in sys.stdin:
        print(f"\n{ANSWER}{json.dumps(judge(*json.loads(line)), default=float)}", flush=True)
    # It is slow to unload, too.
    os._exit(0)
