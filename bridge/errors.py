"""Failures that a person has to mend. Each message names the cause and the next step."""


class BridgeError(Exception):
    """Ends a command with this message and exit status."""

    def __init__(self, message: str, exit_status: int = 1) -> None:
        super().__init__(message)
        self.exit_status = exit_status


class NotThereYet(BridgeError):
    """A port or a module that may still appear, so that a service waits for it."""
