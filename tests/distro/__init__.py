"""Follows the README on Debian 13 in a virtual machine. Run it with `./dev distro`."""

from pathlib import Path

HERE = Path(__file__).resolve().parent
CHECKOUT = HERE.parents[1]
