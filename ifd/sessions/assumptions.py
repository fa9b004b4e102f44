"""What the card protocols look up and record about a driver's assumptions on its module."""

from ifd.module import Assumption, Module, Step


def untried(module: Module, step: Step) -> Assumption | None:
    """Return the assumption that a step rests on, if the module has not yet shown if it holds."""
    assumption = module.assumptions.get(step)
    return assumption if assumption and assumption.holds is None else None


def is_broken(module: Module, step: Step) -> bool:
    """Whether the module has shown that it cannot do a step that its driver assumed it could."""
    assumption = module.assumptions.get(step)
    return assumption is not None and assumption.holds is False


def note_that_it_works(module: Module, step: Step) -> None:
    """Record that the module has done a step that its driver only assumed it could."""
    if assumption := module.assumptions.get(step):
        assumption.holds = True
