"""This script writes the man page and the shells' completion scripts from the argument parsers.

Usage: generate.py ROOT
"""

import sys
from argparse import ArgumentParser
from collections.abc import Iterator
from pathlib import Path

from bridge.cli import completion
from bridge.cli.parsers import COMMANDS, command_parser, top_parser

_FILES = {
    "/etc/systemd/system/ifdbridge-NAME.service": "An installed reader's service.",
    "/etc/reader.conf.d/ifdbridge-NAME": "Its entry for pcscd.",
    "/usr/share/doc/ifdbridge/README.md": "The start of the manual.",
}


def roff(text: str) -> str:
    """Escape plain text for use in a man page's roff source."""
    return "\\&" + text.replace("\\", "\\e").replace("-", "\\-").replace("`", "'")


def options_of(parser: ArgumentParser) -> Iterator[str]:
    """Yield the man page's roff lines that describe each option of an argument parser."""
    for action in parser._actions:
        if action.option_strings and action.dest != "help":
            value = "" if action.nargs == 0 else f" {action.metavar or action.dest.upper()}"
            yield f".TP\n.B {roff(', '.join(action.option_strings) + value)}"
            yield roff((action.help or "") % vars(action))


def man_page() -> Iterator[str]:
    """Yield the roff source of the ifdbridge(1) man page, piece by piece."""
    top = top_parser()
    yield '.TH IFDBRIDGE 1 "" ifdbridge\n.SH NAME'
    yield f"ifdbridge \\- {(top.description or '').rstrip('.')}"
    yield ".SH SYNOPSIS\n.B ifdbridge\n.I COMMAND\n.RI [ OPTION ...]\n.SH OPTIONS"
    yield from options_of(top)
    yield ".SH COMMANDS"
    for command, meaning in COMMANDS.items():
        yield f".SS {roff(command)}\n{roff(meaning)}"
        yield from options_of(command_parser(command))
    yield ".SH FILES"
    for path, meaning in _FILES.items():
        yield f".TP\n.I {roff(path)}\n{roff(meaning)}"
    yield ".SH SEE ALSO\n.BR pcscd (8),\n.BR reader.conf (5)"


def main(root: Path) -> None:
    """Write the man page and the shells' completion scripts under `root`/usr/share."""
    contents = {
        "man/man1/ifdbridge.1": "\n".join(man_page()),
        "bash-completion/completions/ifdbridge": completion.script("bash"),
        "fish/vendor_completions.d/ifdbridge.fish": completion.script("fish"),
        # zsh loads this file as the function itself, at the first completion.
        "zsh/vendor-completions/_ifdbridge": (
            f"#compdef ifdbridge\n{completion.script('zsh')}\n_ifdbridge"
        ),
    }
    for name, text in contents.items():
        path = root / "usr/share" / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(f"{text}\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
