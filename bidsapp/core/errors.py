"""Errors that a user can mend, each with its BIDS Apps exit code.

A message names the file, the cause and the remedy; the command prints it without a traceback.
"""


class BoldynError(Exception):
    """A problem with the request or the data, as opposed to a bug."""

    exit_code = 1


class InvalidDatasetError(BoldynError):
    """A folder is not a BIDS dataset."""

    exit_code = 16


class UnknownLevelError(BoldynError):
    """The analysis level is neither participant nor group."""

    exit_code = 17


class NoMatchError(BoldynError):
    """The selection matches nothing."""

    exit_code = 18


class UsageError(BoldynError):
    """The options are wrong or contradict each other."""

    exit_code = 64


class DataError(BoldynError):
    """A file's content cannot be used."""

    exit_code = 65


class TooLittleDataError(DataError):
    """A run is sound but too short, or too heavily censored, to analyse."""


class MissingInputError(BoldynError):
    """A file or folder does not exist or cannot be read."""

    exit_code = 66


class OutputError(BoldynError):
    """The output cannot be created, or would replace results of other settings."""

    exit_code = 73


class StorageError(BoldynError):
    """Reading or writing failed midway, as on a full disk."""

    exit_code = 74


class TemporaryError(BoldynError):
    """A worker or the scheduler was lost; the same command may succeed later."""

    exit_code = 75


class UnusableValueError(DataError, ValueError):
    """A method refuses its arrays or options. Any other `ValueError` is a bug."""
