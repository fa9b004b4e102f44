"""The command line offers tab completion in bash, zsh, fish and PowerShell.

A shell's script runs `ifdbridge` with a request in the environment. Users keep such scripts, so the
variables' names and the answers' forms must not change.
"""

import os
from pathlib import Path

from bridge.cli.parsers import COMMANDS, COMPLETION_VARIABLE, command_parser, top_parser
from bridge.errors import BridgeError
from bridge.filesystem import read_file
from ifd.dialects import DIALECTS

_LINE = "_TYPER_COMPLETE_ARGS"
_FISH = f"env {COMPLETION_VARIABLE}=complete_fish {_LINE}=(commandline -cp)"
# Each shell has a completion script, and a file in the home folder to which it is added.
_SHELLS = {
    "bash": (
        "_ifdbridge() {\n"
        '    mapfile -t COMPREPLY < <(COMP_WORDS="${COMP_WORDS[*]}" COMP_CWORD=$COMP_CWORD \\\n'
        f'        {COMPLETION_VARIABLE}=complete_bash "$1")\n'
        "}\n"
        "complete -o default -F _ifdbridge ifdbridge",
        ".bashrc",
    ),
    "zsh": (
        f'_ifdbridge() {{ eval $({_LINE}="${{words[1,$CURRENT]}}" '
        f"{COMPLETION_VARIABLE}=complete_zsh ifdbridge) }}\n"
        "(( $+functions[compdef] )) || { autoload -Uz compinit; compinit }\n"
        "compdef _ifdbridge ifdbridge",
        ".zshrc",
    ),
    "fish": (
        f'complete --command ifdbridge --arguments "({_FISH} ifdbridge)"',
        ".config/fish/completions/ifdbridge.fish",
    ),
    "pwsh": (
        "Register-ArgumentCompleter -Native -CommandName ifdbridge -ScriptBlock {\n"
        "    param($word, $line)\n"
        f"    env {COMPLETION_VARIABLE}=complete_pwsh \"{_LINE}=$line$(if (!$word) {{ ' ' }})\" "
        "ifdbridge | ForEach-Object { ($_ -split ':::')[0] }\n"
        "}",
        ".config/powershell/Microsoft.PowerShell_profile.ps1",
    ),
}


def script(shell: str = "") -> str:
    """Return the tab completion script for the named shell, or by default for the user's shell."""
    return _SHELLS[shell or _shell()][0]


def install() -> str:
    """Add tab completion to the user's shell configuration, and return a message that says so."""
    text, place = _SHELLS[_shell()]
    path = Path.home() / place
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        if not (path.exists() and text.encode() in read_file(path)):
            with path.open("a") as file:
                file.write(f"\n{text}\n")
    except OSError as error:
        raise BridgeError(
            f"Cannot write {path}: {error.strerror}. See --show-completion."
        ) from error
    return f"Completion is set up in {path}. It works from your next shell on."


def answer(request: str) -> int:
    """Print the completions that a shell's script has asked for, and return the exit status."""
    shell = request.removeprefix("complete_")
    words = _fitting(*_typed(shell))
    if shell == "zsh":
        print(f"_arguments '*: :(({' '.join(words)}))'" if words else "_files")
    elif os.environ.get("_TYPER_COMPLETE_FISH_ACTION") == "is-args":
        return 0 if words else 1
    else:
        for word in words:
            print(f"{word}::: " if shell in ("pwsh", "powershell") else word)
    return 0


def _typed(shell: str) -> tuple[list[str], str]:
    """Return the finished words after `ifdbridge` on the shell's line, and the word being typed."""
    if shell == "bash":
        words, place = os.environ.get("COMP_WORDS", "").split(), os.environ.get("COMP_CWORD", "")
        at = int(place) if place.isdecimal() else len(words)
        unfinished = words[at] if at < len(words) else ""
        return words[1:at], unfinished
    line = os.environ.get(_LINE, "")
    words = line.split()[1:]
    is_at_new_word = line.endswith(" ") or os.environ.get("_TYPER_COMPLETE_WORD_TO_COMPLETE") == ""
    if is_at_new_word or not words:
        return words, ""
    return words[:-1], words[-1]


def _fitting(before: list[str], start: str) -> list[str]:
    """Return the tab completions of the partly typed word `start`, after the words `before`."""
    if start.startswith("-") and "--" not in before:
        parser = command_parser(before[0]) if before and before[0] in COMMANDS else top_parser()
        choices = [name for action in parser._actions for name in action.option_strings]
    elif before[-1:] == ["--as"] and "--" not in before:
        choices = list(DIALECTS)
    else:
        choices = [] if before else list(COMMANDS)
    return [each for each in choices if each.startswith(start)]


def _shell() -> str:
    """Return the name of the shell that started this process, or else of the user's login shell."""
    for program in (f"/proc/{os.getppid()}/exe", os.environ.get("SHELL", "")):
        if (name := Path(os.path.realpath(program)).name) in _SHELLS:
            return name
    raise BridgeError(f"Cannot tell your shell. There is completion for {', '.join(_SHELLS)}.")
