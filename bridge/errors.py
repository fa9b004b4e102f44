"""Failures that a person has to mend. Each message names the cause and the next step."""


class BridgeError(Exception):
    pass


class NotThereYet(BridgeError):
    """A port or a module that may still appear, so that a service waits for it."""
