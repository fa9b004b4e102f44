"""The table of the trials that `ifdbridge verify` runs on each module's assumptions."""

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
