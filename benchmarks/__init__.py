"""Speed and memory, each against its target. Run them all with `make benchmark`."""

import sys
from pathlib import Path

# The local servers and the XPORT writer are the tests' own.
sys.path.append(str(Path(__file__).parents[1] / "tests"))
