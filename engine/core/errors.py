"""The ways in which a request can fail. Each message is one line, fit to show to a person."""


class InputError(ValueError):
    """A setting, file or path was refused. Nothing was changed."""


class TooLargeError(InputError):
    """Some files are too large to be read whole."""


class OwnFunctionError(InputError):
    """A user's function raised, or gave a wrong answer. The experiment is left at its last good cycle.

    What the function raised is this error's `__cause__`, with its traceback.
    """


class BlowUpError(ArithmeticError):
    """The model or the filter overflowed. The experiment is left at its last finite state."""


class ForecastError(RuntimeError):
    """A member's forecast failed. `output` is the end of what its program printed. All finished work is kept."""

    def __init__(self, message: str, output: str = "") -> None:
        super().__init__(message)
        self.output = output
        if output:
            self.add_note(output)


class CancelledError(Exception):
    """The work was stopped on request."""
