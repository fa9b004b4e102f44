"""The URL of a serial port on another machine is checked for mistakes that waiting cannot fix.

pyserial reports such a mistake as it reports a server that is down, so it is looked for here.
"""

import math
import os
import re
from collections.abc import Callable
from urllib.parse import SplitResult, parse_qsl, urlsplit

from bridge.errors import BridgeError

_Option = tuple[str, Callable[[str], bool]]
"""A URL option is described by the form of its value, and a function that validates a value."""

_LOG_LEVELS = ("debug", "info", "warning", "error")
_HOST = re.compile(r"[\w.:%-]+")
_ALMOST_A_URL = re.compile(r"(?is)(?:socket|rfc2217|tcp)(?::|//).*|[\w.-]+:[0-9]+")


def _is_duration(text: str) -> bool:
    try:
        return 0 < float(text) < math.inf
    except ValueError:
        return False


_FLAG: _Option = ("", lambda _: True)
_LOGGING: _Option = ("=" + "|".join(_LOG_LEVELS), lambda level: level in _LOG_LEVELS)
_OPTIONS: dict[str, dict[str, _Option]] = {
    "socket": {"logging": _LOGGING},
    "rfc2217": {
        "ign_set_control": _FLAG,
        "poll_modem": _FLAG,
        "timeout": ("=SECONDS", _is_duration),
        "logging": _LOGGING,
    },
}


def is_for_the_network(port: str) -> bool:
    """Return whether a port's name is meant as a network address, even a mistyped one."""
    return bool(_ALMOST_A_URL.fullmatch(port)) and not os.path.lexists(port)


def check_url(url: str) -> None:
    """Raise BridgeError, naming the mistake, unless a socket:// or rfc2217:// URL is valid."""
    try:
        parts = urlsplit(url)
    except ValueError:
        mistake: str | None = "its host is not valid."
    else:
        mistake = _mistake_in_address(parts) or _mistake_in_options(parts)
    if mistake:
        raise BridgeError(f"{url} is no port that can be opened: {mistake}")


def _mistake_in_address(parts: SplitResult) -> str | None:
    if parts.scheme not in _OPTIONS or not parts.netloc:
        mistake = "it does not start with socket://HOST or rfc2217://HOST"
    elif not _is_host(parts.hostname or ""):
        mistake = "it has no valid host"
    elif not _has_tcp_port(parts):
        mistake = "it has no TCP port from 1 to 65535"
    elif parts.path.strip("/") or parts.fragment:
        mistake = "only ?OPTION may follow its TCP port"
    else:
        return None
    return f"{mistake}. Give one such as socket://127.0.0.1:2000."


def _mistake_in_options(parts: SplitResult) -> str | None:
    known = _OPTIONS[parts.scheme]
    for option, value in parse_qsl(parts.query, keep_blank_values=True):
        if option not in known:
            choices = ", ".join(known)
            return f"{parts.scheme}:// has no option {option!r}. Choose from {choices}."
        form, is_valid = known[option]
        if not is_valid(value):
            return f"its option {option} cannot be {value!r}. Give {option}{form}."
    return None


def _is_host(name: str) -> bool:
    try:
        name.encode("idna")  # Like the resolver, this refuses an empty or overlong label.
    except UnicodeError:
        return False
    return bool(_HOST.fullmatch(name))


def _has_tcp_port(parts: SplitResult) -> bool:
    try:
        return bool(parts.port)
    except ValueError:
        return False
