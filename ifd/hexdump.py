"""Bytes as a trace shows them."""

ALL = 1 << 20
"""More bytes than any APDU or frame has."""
_LONGEST_SHOWN, _LONGEST_MASK = 300, 16


def show(data: bytes, visible: int = ALL, hidden: int | None = None) -> str:
    """Hex, with `**` for each byte after the first `visible`, or for `hidden` bytes."""
    shown = [f"{byte:02X}" for byte in data[:visible][:_LONGEST_SHOWN]]
    hidden = len(data) - len(shown) if hidden is None else hidden
    return " ".join(shown + (["**"] * hidden if hidden <= _LONGEST_MASK else [f"** x{hidden}"]))
