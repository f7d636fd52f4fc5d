"""The failures that a user can act on, each with the exit status of the command line."""


class MpinegfError(Exception):
    """A failure with a message for the user. It is raised on every rank alike.

    Attributes
    ----------
    cause
        The message without the `remedy`, if that was given apart.
    """

    exit_status = 1

    def __init__(self, *message: object, remedy: str = "") -> None:
        self.cause = str(Exception(*message))
        super().__init__(*([f"{self.cause}; {remedy}"] if remedy else message))


class InputError(MpinegfError, ValueError):
    """The job, an option or a file is unusable. The message names the cause and the remedy."""

    exit_status = 2


class NumericalError(MpinegfError, ArithmeticError):
    """The propagation failed, most often because the time step is too long."""

    exit_status = 3
