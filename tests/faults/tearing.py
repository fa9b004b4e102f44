"""A write that a storage card carries out in part, or not at all.

It works from outside the simulated card, so that it also runs on earlier releases.
"""

_BYTES_OF_AN_ISO_15693_TAG = ("afi", "dsfid")


def torn(old, new):
    """Half of the bits that differ have changed. With none to change, the erasure shows."""
    if old == new:
        return old[: len(old) // 2].ljust(len(old), b"\0")
    size, content = len(old), int.from_bytes(old)
    differing = content ^ int.from_bytes(new)
    bits = [1 << place for place in reversed(range(8 * size)) if differing >> place & 1]
    return (content ^ sum(bits[: len(bits) // 2])).to_bytes(size)


class Programming:
    """Notes what a card programs for one frame, so that it can be taken back afterwards."""

    def __init__(self, card, frame):
        self._card, self._old_content, self._old_bytes, self._old_locks = card, {}, {}, None
        self._is_command_to_write = False
        if card.family == "iso15693":
            self._old_bytes = {name: getattr(card, name) for name in _BYTES_OF_AN_ISO_15693_TAG}
            self._old_locks = set(card.locked)
            self._is_command_to_write = sum(frame[1:2]) in card.writing_commands

    def __enter__(self):
        commit = self._card.commit

        def note_and_commit(offset, data, *kept):
            self._old_content[offset] = bytes(self._card.memory[offset : offset + len(data)])
            commit(offset, data, *kept)

        self._card.commit = note_and_commit
        return self

    def __exit__(self, *_):
        del self._card.commit

    @property
    def has_begun(self):
        """A smart card and a FeliCa write all or nothing, by their own design."""
        is_atomic = hasattr(self._card, "apdus") or self._card.family == "felica"
        return not is_atomic and (bool(self._old_content) or self._is_command_to_write)

    def undo(self):
        self._replace(lambda old, new: old)

    def tear(self):
        """Return the places in the memory, and the names of the bytes, that were hit."""
        return self._replace(torn)

    def _replace(self, content_between):
        card, hit = self._card, set()
        for offset, old in self._old_content.items():
            span = slice(offset, offset + len(old))
            card.memory[span] = content_between(old, bytes(card.memory[span]))
            hit |= set(range(span.start, span.stop))
        for name, old in self._old_bytes.items():
            if (new := getattr(card, name)) != old:
                setattr(card, name, content_between(bytes([old]), bytes([new]))[0])
                hit.add(name)
        if self._old_locks is not None:
            card.locked = self._old_locks  # A lock is one bit.
        return hit
