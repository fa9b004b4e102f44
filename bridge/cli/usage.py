"""A mistake on the command line is reported as a BridgeError with its own exit status."""

import argparse
from typing import Any, NoReturn

from bridge.errors import BridgeError

USAGE_ERROR = 2
"""A command exits with this status if its arguments are wrong, as with argparse."""


class Parser(argparse.ArgumentParser):
    """This argument parser raises BridgeError for a usage error, where argparse would exit."""

    def error(self, message: str) -> NoReturn:
        raise BridgeError(f"{message}.\nSee {self.prog} --help.", USAGE_ERROR)

    def _get_values(self, action: argparse.Action, arg_strings: list[str]) -> Any:
        # For --name=--, older Pythons drop the value and hand over an empty list.
        if action.option_strings and arg_strings == ["--"]:
            self.error(f"{action.option_strings[0]} cannot be '--'")
        return super()._get_values(action, arg_strings)
