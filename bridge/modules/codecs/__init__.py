"""The modules' frames: bytes in, messages out. No I/O."""
