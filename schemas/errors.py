"""Failures that a user can act on. The command line prints them without a traceback."""

import warnings
from typing import Any


class DynprovError(Exception):
    """The work could not be done, for a reason that the message gives."""

    exit_code = 1


class DamagedError(DynprovError):
    """A file of the warehouse is missing, or not as it was written."""


class WriteError(DynprovError):
    """The disk would not take what was written."""


class InputError(DynprovError):
    """A file, option or setting is wrong."""

    exit_code = 2


class MissingDataError(InputError):
    """The data at hand lacks something that a rule or an analysis needs."""


class DynprovWarning(UserWarning):
    """Something that a reader of the result should know. `note` has it as data."""

    def __init__(self, note: Any = "") -> None:
        super().__init__(str(note))
        self.note = note


class BackgroundWarning(DynprovWarning):
    """How a result was reached. It is silent unless a filter asks for it."""


warnings.filterwarnings("ignore", category=BackgroundWarning, append=True)
