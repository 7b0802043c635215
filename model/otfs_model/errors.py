"""The errors that a user can fix. Each message names the cause and what to do about it."""

import shlex
import sys


class OtfsError(Exception):
    """The base class of the project's errors. The command shows the message, and no traceback."""


class InputError(OtfsError, ValueError):
    """A setting, a file or an array that cannot be used."""


class MissingToolError(OtfsError):
    """A simulator, compiler or optional package that is not installed."""


class CheckError(OtfsError):
    """The input was valid, but the hardware failed a check: it hung, or gave a wrong value."""


def pip_cure(requirement: str) -> str:
    """Return advice for installing `requirement` into the Python environment that is running.

    A plain `pip` may belong to another environment, which would look for this project on PyPI and
    not find it.
    """
    return f"run `{shlex.join([sys.executable, '-m', 'pip', 'install', requirement])}`"
