"""The failures that a user can cure. Each message names the cause and the cure."""


class OtfsError(Exception):
    """A failure whose message is all that the user needs."""


class InputError(OtfsError, ValueError):
    """A setting, a file or an array that cannot be used."""


class MissingToolError(OtfsError):
    """A simulator, compiler or optional package that is not installed."""


class CheckError(OtfsError):
    """The inputs were fine and the hardware was not: it hung, or gave a wrong word."""
