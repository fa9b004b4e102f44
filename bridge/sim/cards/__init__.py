"""This package simulates cards, each of which takes a reader's frames and returns its answers.

docs/simulator-model.md lists the behaviour that is a guess.
"""
