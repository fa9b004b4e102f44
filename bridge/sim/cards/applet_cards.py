"""The cards that run the applet."""

from bridge.sim.cards.applet import Applet
from bridge.sim.cards.card import NoAnswer
from bridge.sim.cards.classic import Classic, Model
from bridge.sim.cards.iso_dep import SAK_ISO_DEP, IsoDepA
from bridge.sim.cards.type_b import TypeBCard


class JavaCard(IsoDepA, Applet):
    ats = bytes.fromhex("0D 78 77 B1 02") + b"JCOPv241"

    def __init__(self, uid: bytes) -> None:
        if len(uid) not in (4, 7, 10):
            raise ValueError(f"a Java Card has a UID of 4, 7 or 10 bytes, not {len(uid)}")
        size_bits = (len(uid) - 4) // 3 << 6
        super().__init__(uid, b"", atqa=size_bits | 0x08, sak=SAK_ISO_DEP)


class Phone(IsoDepA, Applet):
    """A phone that emulates a card. Its UID starts with 08, and so is new for each field."""

    ats = bytes.fromhex("05 78 80 70 02")

    def __init__(self, uid: bytes) -> None:
        if len(uid) != 4 or uid[0] != 0x08:
            raise ValueError("a phone has a UID of 4 bytes that starts with 08")
        super().__init__(uid, b"", atqa=0x0004, sak=SAK_ISO_DEP)
        self.startup_time = 0.1


class TypeBJavaCard(TypeBCard, Applet):
    pass


class Fm1208(IsoDepA, Classic, Applet):
    """A Classic 1K until it gets RATS."""

    def __init__(self, uid: bytes) -> None:
        Classic.__init__(self, Model(blocks=64, atqa=0x0004, sak=0x28), uid)
        self.ats = bytes.fromhex("10 78 80 A0 02 20 90 00 00 00 00 00") + uid[-4:]
        if len(uid) == 4:
            self.memory[8:16] = bytes.fromhex("90 10 15 00 00 00 00 00")

    def _takes_rats(self) -> bool:
        # Once authenticated it expects Crypto1, and cannot read a plain frame.
        return super()._takes_rats() and self.authenticated is None


class Sam(Applet):
    """A contact card, whose frames are whole APDUs. It is mute until `activate`."""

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
        self.reset()
        if baud != self.baud:
            raise NoAnswer
        self.active = True
        return self.atr

    def transceive(self, frame: bytes) -> bytes:
        if not self.active:
            raise NoAnswer
        return self._process(frame)
