"""Resets a PN5180, and finds out how to tell when it is ready: by its BUSY line, or by pauses."""

import logging

from bridge.modules.pn5180 import protocol as p
from bridge.modules.pn5180.host_interface import HostInterface
from bridge.modules.pn5180.pauses import CHECKING
from bridge.modules.pn5180.protocol import Action, Command, Reg
from bridge.modules.pn5180.registers import Registers
from ifd.module import Clock

log = logging.getLogger("ifdbridge")

TYPE_A = bytes([0x00, p.RECEIVER])
"""The parameters of LOAD_RF_CONFIG for type A at 106 kbit/s."""
RESET_TIME = 0.01
"""The seconds after a reset until the chip is first asked. Its data sheet gives 2.5 ms."""
_BUSY_TRIALS = 4
_ROUNDS = 16
"""How often a command is tried at most. That covers every step, and the trials that fail."""
_CHECKS_AFTER_A_LOSS = 6
"""How many checks let the registers' own pauses recover from a loss after another command."""
_TRIALS: tuple[dict[Command, bytes], ...] = (
    {Command.LOAD_RF_CONFIG: TYPE_A},
    {Command.READ_DATA: b"\0"},
    {Command.SEND_DATA: bytes.fromhex("00 50 00")},
    {Command.RF_ON: p.AVOIDING_COLLISIONS, Command.RF_OFF: b"\0"},
)
"""The commands whose pauses are tried, with parameters. The frame goes out with the field off."""
TRIED = (*CHECKING, *(opcode for trial in _TRIALS for opcode in trial))
"""The opcodes whose pauses may be shortened. The others are rare, and keep the proven pause."""


def start_up(host: HostInterface, registers: Registers, clock: Clock) -> None:
    """Reset a PN5180 by software, and then follow its BUSY line or shorten the pauses by trial."""
    host.follows_busy = False
    for _ in range(_BUSY_TRIALS):
        host.write([(Reg.SYSTEM_CONFIG, Action.OR, p.SOFT_RESET)])
        has_risen = host.is_busy()
        clock.sleep(RESET_TIME)
        registers.await_answer()
        if not host.has_busy_line:
            break
        if not has_risen:
            # BUSY may be low in a reset. This command, too, is slow enough to see the line high.
            host.command(Command.LOAD_RF_CONFIG, TYPE_A)
            has_risen = host.is_busy()
        if has_risen and host.await_busy_low():
            host.follows_busy = True
            return
    else:
        log.warning("The line of --busy-pin does not follow the PN5180's BUSY; going on without.")
    _shorten_pauses(host, registers)


def _shorten_pauses(host: HostInterface, registers: Registers) -> None:
    """Repeat each common command harmlessly, until it has passed with its shortest pause."""
    pauses = host.pauses
    pauses.allow_trials(TRIED)
    for _ in range(_ROUNDS):
        is_last = all(map(pauses.is_shortest, CHECKING))
        if registers.is_heard() and is_last:
            break
    for trial in _TRIALS:
        for _ in range(_ROUNDS):
            is_last = all(map(pauses.is_shortest, trial))
            passed = [_passes(host, registers, *command) for command in trial.items()]
            if all(passed) and is_last:
                break


def _passes(host: HostInterface, registers: Registers, opcode: Command, parameters: bytes) -> bool:
    """Send a PN5180 one command, and return whether the chip takes the frames that follow it."""
    if opcode is Command.SEND_DATA:
        idle = (Reg.SYSTEM_CONFIG, Action.AND, ~p.COMMAND)
        host.write([idle, (Reg.SYSTEM_CONFIG, Action.OR, p.TRANSCEIVE)])
    host.command(opcode, parameters, 1 if opcode is Command.READ_DATA else 0)
    if registers.is_heard():
        return True
    for _ in range(_CHECKS_AFTER_A_LOSS):
        registers.is_heard()
    return False
