"""Requests executed once each and in order, over a wire that loses, repeats or damages packets.

The board keeps no replies, so one that is lost stays lost: the caller is told which. When
anything is amiss, a probe, which the board refuses, comes back behind every earlier reply and says
which request to go on from.
"""

import secrets
import time

from fadeforge.device import fast_path
from fadeforge.device.request_list import ReplyList, RequestList
from fadeforge.device.wires import Wire
from fadeforge.hw.transports import protocol
from fadeforge.hw.transports.protocol import ECHO_BITS, SEQUENCES, Reply
from fadeforge.model.support.errors import CheckError

FIRST_WAIT = 0.1  # seconds of silence before a probe. Each that goes unanswered doubles it.
LONGEST_WAIT = 1.0
# Seconds for a claim and its reply, at most, over USB or Ethernet. A low baud rate or a simulated
# bitstream is slower, and every wait grows with it.
USUAL_ROUND_TRIP = 0.03
ECHOES = 1 << ECHO_BITS
MOST_IN_FLIGHT = ECHOES // 4  # so that no probe shares its echo with a request


class RequestQueue:
    """A CheckError ends any wait in which the board does nothing new for `timeout` seconds.

    That is for a wire of the usual speed: `slowness` multiplies it.
    """

    def __init__(self, wire: Wire, timeout: float, window: int) -> None:
        self.wire, self.timeout, self.window = wire, timeout, window
        self.resent = 0  # requests
        self._next: int | None = None  # None until a claim, and after a failure
        self._probes = 0
        self.slowness = 1.0

    def exchange(self, requests: RequestList) -> ReplyList:
        """Their replies. All have been executed."""
        replies, taken, fast = ReplyList(requests), requests.window_starts, None
        if udp := fast_path.socket_for(self.wire, requests):
            fast = fast_path.FastPath(udp, requests, replies, self.window, MOST_IN_FLIGHT)
        first, self._next = self._claim() if self._next is None else self._next, None
        sent = done = 0
        probe: int | None = None
        timer, strayed = _Timer(self.timeout, self.slowness), False
        whole = timer
        while done < len(requests):
            done_before = done
            if fast and probe is None:
                sent, done, packets = fast.run(first, sent, done)
            else:
                while probe is None and sent < min(len(requests), done + MOST_IN_FLIGHT):
                    if sent > done and taken[sent + 1] - taken[done] > self.window:
                        break
                    self.wire.send(protocol.request(first + sent, requests.commands_of(sent)))
                    sent += 1
                packets = self.wire.receive()
            amiss = False
            for reply in _sound(packets):
                reached = (reply.expected - first + SEQUENCES // 2) % SEQUENCES - SEQUENCES // 2
                if not 0 <= reached <= len(requests):
                    strayed |= reply.echo == probe
                    continue
                if reply.accepted and reached:
                    replies.take(reached - 1, reply.data)
                done, sent = max(done, reached), max(sent, reached)
                if reply.accepted or reached < done:
                    continue
                if reply.echo == probe:
                    self.resent += sent - done
                    sent, probe, amiss = done, None, False
                    timer.hurry()
                elif probe is None:  # a request that came ahead of its turn, and not a repeat
                    amiss |= 0 < (reply.echo - reply.expected) % ECHOES < sent - done
            if done > done_before:
                timer = _Timer(self.timeout, self.slowness, timer.age)
            if strayed:
                raise CheckError(
                    f"the board at {self.wire.name} was reset, or another host has taken it."
                )
            if timer.expired:
                raise CheckError(
                    f"the board at {self.wire.name} has done nothing for "
                    f"{self.timeout * self.slowness:.3g} s. Check its cable and its power."
                )
            if done < len(requests) and (amiss or timer.due()):
                probe = self._probe(first + done)
        if requests:  # the claim may have been slow by chance
            self.slowness = min(self.slowness, max(1, whole.age / USUAL_ROUND_TRIP))
        self._next = first + done
        return replies

    def _claim(self) -> int:
        """Clear whatever an earlier host left, and agree on a number that is new."""
        timer, number = _Timer(self.timeout, self.slowness), None
        unanswered: dict[int, float] = {}  # when each claim was sent, by the number after its own
        timed = False
        while not timer.expired:
            if number is None or timer.due():
                number = secrets.randbelow(SEQUENCES)
                unanswered[(number + 1) % SEQUENCES] = time.monotonic()
                self.wire.send(protocol.FLUSH)
                self.wire.send(protocol.request(number, claim=True))
            for reply in _sound(self.wire.receive()):
                if not reply.accepted or reply.expected not in unanswered:
                    continue
                round_trip = time.monotonic() - unanswered.pop(reply.expected)
                if not timed:  # later claims have queued behind this one
                    self.slowness, timed = max(1, round_trip / USUAL_ROUND_TRIP), True
                if reply.expected == (number + 1) % SEQUENCES:
                    return reply.expected
                timer = _Timer(self.timeout, self.slowness)
        raise CheckError(
            f"no board answers at {self.wire.name}. Check that it has power and a bitstream from "
            "`fadeforge build`, and that --baud or the address is the build's."
        )

    def _probe(self, oldest: int) -> int:
        self._probes += 1
        number = oldest + SEQUENCES // 2 + 2 * MOST_IN_FLIGHT + self._probes % MOST_IN_FLIGHT
        self.wire.send(protocol.request(number))
        return number % ECHOES


def _sound(packets: list[bytes]) -> list[Reply]:
    return [reply for reply in map(protocol.parse_reply, packets) if reply]


class _Timer:
    """`usual` is how long the last reply took: a slow wire is not a silent one."""

    def __init__(self, timeout: float, slowness: float, usual: float = 0) -> None:
        self._began, self._timeout, self._usual = time.monotonic(), timeout * slowness, usual
        self._first, self._longest = FIRST_WAIT * slowness, LONGEST_WAIT * slowness
        self.hurry()

    @property
    def age(self) -> float:
        return time.monotonic() - self._began

    @property
    def expired(self) -> bool:
        return self.age > self._timeout

    def hurry(self) -> None:
        self._wait = max(self._first, min(3 * self._usual, self._longest))
        self._due = time.monotonic() + self._wait

    def due(self) -> bool:
        """Whether to try again now."""
        now = time.monotonic()
        if now < self._due:
            return False
        self._wait = min(2 * self._wait, self._longest)
        self._due = now + self._wait
        return True
