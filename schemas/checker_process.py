"""The process that `Checker` starts. It answers one request a line, until its input ends."""

import gc
import json
import logging
import os
import sys
import warnings

from dynprov.schemas.checker import ANSWER

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    # The library loads far sooner without the collector.
    gc.disable()
    from dynprov.schemas.expectations import batches_and_suites, judge

    batches_and_suites()
    gc.freeze()
    gc.enable()
    for line in sys.stdin:
        print(f"\n{ANSWER}{json.dumps(judge(*json.loads(line)), default=float)}", flush=True)
    # It is slow to unload, too.
    os._exit(0)
