"""What the package raises on purpose. The command line prints these without a traceback."""


class SwitchidError(Exception):
    """A failure whose message is complete and meant for the user."""


class InputError(SwitchidError, ValueError):
    """An argument, setting or file is wrong. The message names it."""


class IdentificationError(SwitchidError, RuntimeError):
    """The input was well formed, but no start produced a model."""


class IdentificationWarning(UserWarning):
    """The fit finished, but there is a reason to doubt it."""


class ReadingWarning(UserWarning):
    """The file was read, but rows were reordered or left out, or a doubt was settled."""
