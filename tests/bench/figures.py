"""The form of a figure."""

import math


def report(subject, figures):
    print(f"  {subject:48} {figures}", flush=True)


def ms(seconds):
    return f"{1000 * seconds:.2f} ms"


def with_limit(timing):
    if math.isnan(timing.limit):
        return ms(timing.seconds)
    return f"{ms(timing.seconds)} (limit {ms(timing.limit)})"


def ratio(ours, theirs, target=None):
    """A target is the most that the ratio may be."""
    value = ours / theirs
    if target is None:
        return f"{value:.3f}"
    return f"{value:.3f}, target {target:.2f}: {'met' if value <= target else 'MISSED'}"


def compare(subject, ours, theirs, target=None):
    verdict = ratio(ours.seconds, theirs.seconds, target)
    report(subject, f"{with_limit(ours)} against {with_limit(theirs)}: {verdict}")


def compare_with_limit(subject, timing, target=None):
    report(subject, f"{ms(timing.seconds)} against {ms(timing.limit)}: {ratio(*timing, target)}")
