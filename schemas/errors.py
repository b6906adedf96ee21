"""Failures that a user can act on. The command line prints them without a traceback."""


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
    """Something that a reader of the result should know, such as which parameters were used."""
