"""A contact card sends an ATR of its own, whose length is found here (ISO 7816-3, 8.2)."""


def trimmed(received: bytes) -> bytes:
    """Return a contact card's ATR without any bytes that were received after its end."""
    end, has_checksum = 1, False
    while end < len(received):
        indicator = received[end]
        if end > 1 and indicator & 0x0F != 0:
            has_checksum = True  # TCK is present if any TD byte offers a protocol other than T=0.
        end += (indicator & 0xF0).bit_count()
        if not indicator & 0x80:
            historical = received[1] & 0x0F
            checksum_size = 1 if has_checksum else 0
            return received[: end + 1 + historical + checksum_size]
    return received
