"""The exchanges recorded in the vendors' manuals, and in logs of real chips."""

from pathlib import Path


def _lines(module, section):
    """(direction, frame) from the sections whose title starts so."""
    path = module if isinstance(module, Path) else Path(__file__).parent / f"{module}.txt"
    title, lines = "", []
    for line in path.read_text().splitlines():
        if line.startswith("## "):
            title = line[3:]
        elif line.startswith(("<", ">")) and title.startswith(section):
            lines.append((line[0], bytes.fromhex(line[1:])))
    assert lines, f"no section {section!r}"
    return lines


def exchanges(module, section=""):
    """(request, reply) frames of a module that answers each request with one frame."""
    frames = [frame for _, frame in _lines(module, section)]
    return list(zip(frames[::2], frames[1::2], strict=True))


def dialogue(module, section=""):
    """Each frame of the host, with all that comes back before its next."""
    turns = []
    for direction, frame in _lines(module, section):
        if direction == ">":
            turns.append([frame, b""])
        else:
            turns[-1][1] += frame
    return turns
