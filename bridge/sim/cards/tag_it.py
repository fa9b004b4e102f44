"""This file simulates TI's Tag-it HF-I Plus, an ISO 15693 tag."""

from bridge.sim.cards.iso15693 import Error, Refusal, Slix


class TagIt(Slix):
    """This class simulates a Tag-it HF-I Plus, which writes and locks only with the option flag.

    The error code that it gives without that ISO 15693 flag is a guess.
    """

    write_time = 0.01
    explains_errors = True

    def __init__(self, uid: bytes) -> None:
        super().__init__(uid, blocks=64)
        self.ic_reference = 0x8B

    def _execute(self, command: int, data: bytes) -> bytes:
        if command in self.writing_commands and not self._has_option():
            raise Refusal(Error.OPTION_NOT_SUPPORTED)
        return super()._execute(command, data)
