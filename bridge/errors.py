"""These failures need a person to fix them. Each message names the cause and the next step."""


class BridgeError(Exception):
    """This error ends a command-line command with a message for the user and an exit status."""

    def __init__(self, message: str, exit_status: int = 1) -> None:
        super().__init__(message)
        self.exit_status = exit_status


class NotThereYet(BridgeError):
    """A port or an RFID module is missing but may still appear, so a service should wait for it."""
