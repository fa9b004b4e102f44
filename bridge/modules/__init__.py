"""The modules.

drivers/    one file for each, listed in catalog.py
codecs/     their frames, as pure functions
the rest    what drivers share, and how a module is found and brought into service
"""
