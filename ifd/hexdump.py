"""Formats bytes as hex for a trace, with the secret ones masked."""

ALL = 1 << 20
"""A count of visible bytes that shows everything, being more than any APDU or frame has."""
_LONGEST_SHOWN, _LONGEST_MASK = 300, 16


def show(data: bytes, visible: int = ALL, hidden: int | None = None) -> str:
    """Return bytes as hex text, with `**` in place of each byte after the first `visible`.

    If `hidden` is given, it is the number of masked bytes to show.
    """
    shown = [f"{byte:02X}" for byte in data[:visible][:_LONGEST_SHOWN]]
    hidden = len(data) - len(shown) if hidden is None else hidden
    return " ".join(shown + (["**"] * hidden if hidden <= _LONGEST_MASK else [f"** x{hidden}"]))
