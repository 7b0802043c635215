"""The failures that a user can cure. Each message names the cause and the cure."""

import shlex
import sys


class OtfsError(Exception):
    """A failure whose message is all that the user needs."""


class InputError(OtfsError, ValueError):
    """A setting, a file or an array that cannot be used."""


class MissingToolError(OtfsError):
    """A simulator, compiler or optional package that is not installed."""


class CheckError(OtfsError):
    """The inputs were fine and the hardware was not: it hung, or gave a wrong word."""


def pip_cure(requirement: str) -> str:
    """How to install into the running environment, which need not be the active one.

    Another environment's pip would also look for this project on PyPI, where it is not.
    """
    return f"run `{shlex.join([sys.executable, '-m', 'pip', 'install', requirement])}`"
