"""This file carries a PN5180's frames to type B, FeliCa and ISO 15693 cards, and their answers
back.
"""

import math
from weakref import WeakKeyDictionary

from bridge.sim.cards import felica, iso15693
from bridge.sim.cards.air_time import FELICA_SLOT, TIMINGS
from bridge.sim.cards.card import Card, Garbled, Nak, NoAnswer
from bridge.sim.cards.iso15693 import Slix
from bridge.sim.cards.picc import Frame, Response
from bridge.sim.cards.type_b import TypeBCard
from bridge.sim.cards.waiting_time import TimedProtocol
from bridge.sim.modules.field import Field, overlaid
from bridge.sim.modules.pn5180.codec import END_OF_FRAME, sealed
from bridge.sim.modules.type_a_air import Reception


class ByteAir:
    """This channel carries a simulated PN5180's frames to type B, FeliCa and ISO 15693 cards.

    In these families every frame is made of whole bytes, and ends in a CRC.
    """

    def __init__(self, field: Field) -> None:
        self._field = field
        self._protocols: dict[Card, TimedProtocol] = {}
        self._busy_until: WeakKeyDictionary[Card, float] = WeakKeyDictionary()
        # Whether the tags answer in the coding that the receiver decodes. An ISO 15693 request
        # chooses that, also for the EOFs that follow it.
        self._audible = True

    def exchange(self, frame: Frame, now: float | None) -> Reception | None:
        """Send a frame to the simulated cards, and return what the PN5180 receives, or None for
        silence.

        `now` is the time in seconds at which the frame ends, or None if air time is not simulated.
        """
        field, family = self._field, self._field.family
        responses: dict[Card, Response] = {}
        if family == "iso15693" and frame.command:
            coding = frame.command[0] & (iso15693.HIGH_RATE | iso15693.TWO_SUBCARRIERS)
            self._audible = coding == iso15693.HIGH_RATE

        def deliver(card: Card) -> bytes:
            responses[card] = self._hear(card, frame, now)
            return responses[card].data

        try:
            answers, garbled = field.each_answer(frame.command or frame.data, deliver), False
        except Garbled:
            answers, garbled = [response.data for response in responses.values()], True
        heard = {card: each for card, each in responses.items() if each.data in answers}
        if not heard or (family == "iso15693" and not self._audible):
            return None
        # The receiver stops after one frame, so it misses those of later time slots.
        first = min(heard.values(), key=lambda response: response.delay)
        end = first.delay + TIMINGS[family].from_card.time(len(first.data), field.rates[1])
        for card in [card for card, response in heard.items() if response.delay >= end]:
            answers.remove(heard.pop(card).data)
        overlay = overlaid(answers)
        if overlay.collision is not None:
            field.transient_failures += 1
        if family == "iso15693" or overlay.collision is None:
            response = first._replace(data=overlay.data)
            return Reception(response, overlay.collision, list(heard), garbled)
        # The codings of type B and FeliCa do not show where answers differ.
        return Reception(first, None, list(heard), garbled=True)

    def _hear(self, card: Card, frame: Frame, now: float | None) -> Response:
        if isinstance(card, TypeBCard) and not card.in_protocol:
            self._protocols.pop(card, None)
            self._busy_until.pop(card, None)
        busy = now is not None and now < self._busy_until.get(card, -math.inf)
        if frame.command is None or busy:
            raise NoAnswer
        seconds = 0.0
        try:
            data, seconds = self._answer(card, frame, frame.command)
        finally:
            # A tag that holds back its answer is writing all the same.
            seconds += card.take_time_owed() if isinstance(card, Slix) else 0.0
            if now is not None:
                self._busy_until[card] = now + seconds
        return Response(sealed(card.family, data), max(seconds, TIMINGS[card.family].delay))

    def _answer(self, card: Card, frame: Frame, command: bytes) -> tuple[bytes, float]:
        """Give a command to one simulated card, and return its answer and the seconds before it
        begins.

        The seconds may be 0 if the card needs no more than its protocol's usual delay.
        """
        if isinstance(card, TypeBCard):
            return self._answer_type_b(card, command)
        if isinstance(card, Slix):
            try:
                return card.hear_eof() if frame == END_OF_FRAME else card.transceive(command), 0.0
            except Nak as refusal:
                return iso15693.error_reply(refusal), 0.0
        writes = card.writes
        data = card.transceive(command)
        slot = card.random.randrange(felica.slots_offered(command))
        work = card.write_time if card.writes != writes else 0.0
        return data, TIMINGS[card.family].delay + slot * FELICA_SLOT + work

    def _answer_type_b(self, card: TypeBCard, command: bytes) -> tuple[bytes, float]:
        if not card.in_protocol:
            return card.transceive(command), 0.0
        if card not in self._protocols:
            present = self._field.cards
            self._protocols = {c: each for c, each in self._protocols.items() if c in present}
            self._protocols[card] = TimedProtocol(card)
        protocol = self._protocols[card]
        if len(sealed(card.family, command)) > protocol.fsc:
            raise NoAnswer
        return protocol.answer(command)
