"""These simulated smart cards all run the test applet."""

from bridge.sim.cards.applet import Applet
from bridge.sim.cards.card import NoAnswer
from bridge.sim.cards.classic import Classic, Model
from bridge.sim.cards.iso_dep import SAK_ISO_DEP, IsoDepA
from bridge.sim.cards.type_b import TypeBCard


class JavaCard(IsoDepA, Applet):
    """This class simulates an ISO 14443-4 type A Java Card with an applet for testing readers.

    The applet has an echo command, a counter and a PIN.
    """

    ats = bytes.fromhex("0D 78 77 B1 02") + b"JCOPv241"

    def __init__(self, uid: bytes) -> None:
        if len(uid) not in (4, 7, 10):
            raise ValueError(f"a Java Card has a UID of 4, 7 or 10 bytes, not {len(uid)}")
        size_bits = {4: 0x00, 7: 0x40, 10: 0x80}[len(uid)]
        super().__init__(uid, b"", atqa=size_bits | 0x08, sak=SAK_ISO_DEP)


class Phone(IsoDepA, Applet):
    """This class simulates a phone that emulates a type A smart card with the test applet.

    Its UID starts with 08, and so changes each time the field drops. Its ATQA and ATS are guesses.
    """

    ats = bytes.fromhex("05 78 80 70 02")

    def __init__(self, uid: bytes) -> None:
        if len(uid) != 4 or uid[0] != 0x08:
            raise ValueError("a phone has a UID of 4 bytes that starts with 08")
        super().__init__(uid, b"", atqa=0x0004, sak=SAK_ISO_DEP)
        self.startup_time = 0.1


class TypeBJavaCard(TypeBCard, Applet):
    """This class simulates an ISO 14443 type B smart card that runs the test applet."""


class Fm1208(IsoDepA, Classic, Applet):
    """This class simulates an FM1208: a MIFARE Classic 1K until RATS, and then a smart card."""

    def __init__(self, uid: bytes) -> None:
        Classic.__init__(self, Model(blocks=64, atqa=0x0004, sak=0x28), uid)
        self.ats = bytes.fromhex("10 78 80 A0 02 20 90 00 00 00 00 00") + uid[-4:]
        if len(uid) == 4:
            self.memory[8:16] = bytes.fromhex("90 10 15 00 00 00 00 00")

    def _takes_rats(self) -> bool:
        # An authenticated Classic expects Crypto1, and cannot read a plain RATS.
        return super()._takes_rats() and self.authenticated is None


class Sam(Applet):
    """This class simulates a SAM, a contact smart card that takes whole APDUs once activated."""

    family = "contact"

    def __init__(self, atr: bytes, baud: int) -> None:
        super().__init__(b"", b"")
        self.atr = atr
        self.baud = baud
        self.active = False

    def reset(self) -> None:
        self.active = False
        self._end_session()

    def activate(self, baud: int) -> bytes:
        """Reset the SAM and return its ATR. Raise NoAnswer if `baud` is not the SAM's baud rate."""
        self.reset()
        if baud != self.baud:
            raise NoAnswer
        self.active = True
        return self.atr

    def transceive(self, frame: bytes) -> bytes:
        if not self.active:
            raise NoAnswer
        return self._process(frame)
