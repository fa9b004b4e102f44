"""This file simulates a FeliCa card. Each frame starts with its own length in bytes."""

from bridge.sim.cards.card import Card, NoAnswer

POLLING, REQUEST_RESPONSE, READ, WRITE = 0x00, 0x04, 0x06, 0x08

_BLOCKS = 16
_READ_WRITE, _READ_ONLY = b"\x09\x00", b"\x0b\x00"
# No more blocks than these fit in one reply.
_MAX_BLOCKS_AT_ONCE = 15
_BAD_SERVICE_COUNT, _BAD_BLOCK_COUNT, _BAD_SERVICE_ORDER = 0xA1, 0xA2, 0xA3
_DENIED, _BAD_SERVICE, _BAD_BLOCK = 0xA5, 0xA6, 0xA8


def slots_offered(frame: bytes) -> int:
    """Return the number of time slots in which FeliCa cards may answer a reader's frame.

    That is 1 for every command except Polling, which states the number.
    """
    return (frame[5] & 0x0F) + 1 if len(frame) == 6 and frame[1] == POLLING else 1


class _Refused(Exception):
    """This error means that a FeliCa card refuses a read or write, and holds the status flags."""

    def __init__(self, reason: int) -> None:
        super().__init__(reason)
        self.status_flags = bytes([0xFF, reason])


class Felica(Card):
    """This class simulates a FeliCa card with one system and no encryption. Its UID is the IDm."""

    family = "felica"
    rates = None
    write_time = 0.01

    def __init__(self, uid: bytes) -> None:
        if len(uid) != 8:
            raise ValueError(f"a FeliCa has an IDm of 8 bytes, not {len(uid)}")
        super().__init__(uid, bytes(16 * _BLOCKS))
        self.pmm = bytes.fromhex("01 20 22 04 27 67 4E FF")
        self.system_code = bytes.fromhex("12 FC")

    def reset(self) -> None:
        """Do nothing when the simulated FeliCa card loses power, as it has no volatile state.

        The reason is that the simulated card does not support authentication.
        """

    def transceive(self, frame: bytes) -> bytes:
        if len(frame) < 2 or frame[0] != len(frame):
            raise NoAnswer
        command = frame[1]
        if command == POLLING:
            reply = self._poll(frame[2:])
        elif frame[2:10] != self.uid:
            raise NoAnswer
        elif command == REQUEST_RESPONSE and len(frame) == 10:
            reply = b"\x00"
        elif command in (READ, WRITE):
            try:
                reply = b"\x00\x00" + self._access(command, frame[10:])
            except _Refused as error:
                reply = error.status_flags
            except IndexError:
                raise NoAnswer from None
        else:
            raise NoAnswer
        return bytes([10 + len(reply), command + 1]) + self.uid + reply

    def _poll(self, data: bytes) -> bytes:
        if len(data) != 4 or any(data[i] not in (0xFF, self.system_code[i]) for i in (0, 1)):
            raise NoAnswer
        return self.pmm + (self.system_code if data[2] == 1 else b"")

    def _access(self, command: int, data: bytes) -> bytes:
        """Run a FeliCa read or write without encryption, and return the reply's data.

        Raise IndexError if the frame ends early, and _Refused if the card refuses the command.
        """
        if not 1 <= data[0] <= 16:
            raise _Refused(_BAD_SERVICE_COUNT)
        services = [data[1 + 2 * i : 3 + 2 * i] for i in range(data[0])]
        data = data[1 + 2 * len(services) :]
        count, data = data[0], data[1:]
        if not 1 <= count <= _MAX_BLOCKS_AT_ONCE:
            raise _Refused(_BAD_BLOCK_COUNT)
        elements = []
        for _ in range(count):
            order, is_short = data[0] & 0x7F, data[0] & 0x80
            if is_short:
                block, data = data[1], data[2:]
            else:
                block, data = data[1] | data[2] << 8, data[3:]
            elements.append((order, block))
        if len(data) != (16 * count if command == WRITE else 0):
            raise NoAnswer
        if any(service not in (_READ_WRITE, _READ_ONLY) for service in services):
            raise _Refused(_BAD_SERVICE)
        for order, block in elements:
            if order >= len(services):
                raise _Refused(_BAD_SERVICE_ORDER)
            if command == WRITE and services[order] == _READ_ONLY:
                raise _Refused(_DENIED)
            if block >= _BLOCKS:
                raise _Refused(_BAD_BLOCK)
        starts = [16 * block for _, block in elements]
        if command == READ:
            return bytes([count]) + b"".join(self.memory[start : start + 16] for start in starts)
        for index, start in enumerate(starts):
            self.commit(start, data[16 * index : 16 * index + 16])
        return b""
