"""The exceptions that stiffwatch raises on purpose."""


class StiffwatchError(Exception):
    """The root of them all. The message is written for the user."""


class InputError(StiffwatchError):
    """A file, option or array cannot be used. The message gives the place, the cause and the remedy."""
