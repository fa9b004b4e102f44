"""The exchanges recorded in the vendors' manuals."""

from pathlib import Path


def exchanges(module, section=""):
    """(request, reply) frames of a module, from the sections whose title starts so."""
    title, frames = "", []
    for line in (Path(__file__).parent / f"{module}.txt").read_text().splitlines():
        if line.startswith("## "):
            title = line[3:]
        elif line.startswith(("<", ">")) and title.startswith(section):
            frames.append(bytes.fromhex(line[1:]))
    assert frames, f"no section {section!r}"
    return list(zip(frames[::2], frames[1::2], strict=True))
