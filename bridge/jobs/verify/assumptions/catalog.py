"""The tables of the trials and measurements that `ifdbridge verify` has for each module."""

from bridge.jobs.verify.assumptions import enetpad, m102, pn532, pn5180, rc522, yw204

ASSUMPTIONS = {
    "yw204": yw204.ASSUMED,
    "m102": m102.ASSUMED,
    "enetpad": enetpad.ASSUMED,
    "pn532": pn532.ASSUMED,
    "rc522": rc522.ASSUMED,
    "pn5180": pn5180.ASSUMED,
}
"""The trials of each module's assumptions. A module of which nothing is assumed has no line."""

MEASUREMENTS = {
    "yw204": yw204.MEASURED,
    "m102": m102.MEASURED,
    "enetpad": enetpad.MEASURED,
    "pn532": pn532.MEASURED,
    "rc522": rc522.MEASURED,
    "pn5180": pn5180.MEASURED,
}
"""The measurements of each module's own guessed durations. A module with none has no line."""
