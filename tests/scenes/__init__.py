"""Every scene, operation and disturbance, judged by the simulated cards, in virtual time.

A *case* is a wire, a scene, a kind of card and an operation. A *run* is a case with at most one
disturbance, which strikes at one step: a frame on the air, or a request or reply on the wire.

kinds.py        the kinds of card, and how a program logs in to each, changes it and locks it
scenes.py       which cards lie in the field, and which operations and disturbances go with that
operations.py   what a program does
disturbances.py what can happen at a step
stage.py        the field: it moves cards, counts steps, and notes which card acts
program.py      pcscd and a program: they make calls, and note answers and events
record.py       all that those two have noted in a run
judge.py        the rules that a record must keep, and the stated times
exemptions.py   the documented limits, which are counted and do not fail
enumeration.py  the cases, one run, and which steps are tried

To add a scene, a kind, an operation or a disturbance, add a row to the table in its file.
This folder also runs on release 0a758e0, so it uses only what that has.
"""
