"""What the card protocols look up and record about a driver's assumptions on its module."""

from ifd.module import Assumption, Module, Step


def untried(module: Module, step: Step) -> Assumption | None:
    """Return the object that tracks an RFID module's assumed support for an operation.

    The result is None unless the driver assumes that support and has not yet seen it work or fail.
    """
    assumption = module.assumptions.get(step)
    return assumption if assumption and assumption.holds is None else None


def is_broken(module: Module, step: Step) -> bool:
    """Whether the RFID module has failed at an operation that its driver assumed it supports."""
    assumption = module.assumptions.get(step)
    return assumption is not None and assumption.holds is False


def note_that_it_works(module: Module, step: Step) -> None:
    """Record that the module has done an operation that its driver only assumed it supports."""
    if assumption := module.assumptions.get(step):
        assumption.holds = True
