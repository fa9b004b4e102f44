"""This file makes every failure with a card file a one-line ValueError that names the file."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

FORMATS = "raw dumps, Proxmark's .eml and .json, MIFARE Classic Tool's .mct and Flipper's .nfc"
CARDS = "MIFARE Classic, Ultralight, Ultralight C and EV1, NTAG203 to 216, ISO 15693 and ST25TB"


@contextmanager
def naming(failure: str, path: Path) -> Iterator[None]:
    """Turn an OSError or ValueError in the `with` block into a ValueError that names a file."""
    try:
        yield
    except OSError as error:
        cause = error.strerror or type(error).__name__
        raise ValueError(f"{failure} {shown(path)}: {cause[0].lower()}{cause[1:]}") from error
    except ValueError as error:
        raise ValueError(f"{failure} {shown(path)}: {error}") from None


def shown(path: Path | str) -> str:
    """Return a file's name for an error message, quoted if it is empty or not printable."""
    name = str(path)
    return name if name and name.isprintable() else repr(name)
