"""Every failure with a card file is a ValueError of one line that names the file."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

FORMATS = "raw dumps, Proxmark's .eml and .json, MIFARE Classic Tool's .mct and Flipper's .nfc"
CARDS = "MIFARE Classic, Ultralight, Ultralight C and EV1, NTAG203 to 216, ISO 15693 and ST25TB"


@contextmanager
def naming(failure: str, path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = error.strerror or type(error).__name__
        raise ValueError(f"{failure} {shown(path)}: {cause[0].lower()}{cause[1:]}") from error
    except ValueError as error:
        raise ValueError(f"{failure} {shown(path)}: {error}") from None


def shown(path: Path | str) -> str:
    """A file's name for a message, quoted if it is empty or not printable."""
    name = str(path)
    return name if name and name.isprintable() else repr(name)
