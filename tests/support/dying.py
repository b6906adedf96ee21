"""Run the command line, and kill -9 it just before its Nth change to the warehouse."""

import os
import signal
import sys

from dynprov.cli.main import main
from dynprov.warehouse import files
from support.judging import judged_by, plain_judge

moment, can_swap = int(sys.argv.pop(1)), sys.argv.pop(1) == "swap"
warehouse = sys.argv[sys.argv.index("--warehouse") + 1]
changes = []


def count(event, arguments):
    is_write = event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)
    is_change = is_write or event in ("os.rename", "os.link", "os.remove", "shutil.rmtree")
    if (is_change and str(arguments[0]).startswith(warehouse)) or (
        event == "ctypes.dlsym" and "rename" in str(arguments[1])
    ):
        is_swap = event == "ctypes.dlsym" or (event == "os.rename" and str(arguments[1]) == f"{warehouse}/marts")
        changes.append("swap" if is_swap else event)
        if len(changes) == moment:
            os.kill(os.getpid(), signal.SIGKILL)


if not can_swap:
    files.exchange = lambda first, second: False
sys.addaudithook(count)
try:
    # Great Expectations writes nothing, and loading it twenty times would double the test.
    with judged_by(plain_judge):
        main()
finally:
    print(*changes)
