"""The loop that moves samples: from transmitters, through each receiver's channel, to it."""

import math
import time
import warnings
from collections.abc import Callable
from functools import partial
from itertools import cycle
from typing import Any

import numpy as np
import zmq

from fadeforge.model.program import Program
from fadeforge.model.scenario import Scenario
from fadeforge.model.support.errors import ChannelWarning, InputError
from fadeforge.runtime.engines import launcher
from fadeforge.serving.addresses import Address, check_distinct, read_address
from fadeforge.serving.endpoints import POLLIN, PROTOCOLS, WINDOW, Endpoint, RxEndpoint, TxEndpoint
from fadeforge.serving.levels import TransmitLevels
from fadeforge.serving.radios import Radio
from fadeforge.serving.receiver import ReceiverChannel
from fadeforge.serving.shared_board import BoardAccess, SharedBoard
from fadeforge.serving.timeline import Timeline

GRACE = 0.5  # seconds for radios that are already running to connect, before any counts as absent
_PIECE = 1 << 17  # the most samples that are made at a time
_HISTORY = 1 << 16  # samples kept beyond the longest delay, for a change that lengthens it
_HEAP_BYTES = 1 << 24
_TURN = 25e-6  # seconds for each socket: about what a look at it costs
_IDLE_MS, _RETRY_MS, _FLUSH_MS = 100, 1, 2000

Handler = Callable[[], None]


class RadioServer:
    """Call `step` until `finished`. `say` is told when radios come and go.

    The twin makes the samples, unless there is a `board`.
    """

    def __init__(
        self,
        scenario: Scenario,
        say: Callable[[str], None],
        *,
        control: Address | None = None,
        threads: int = 1,
        samples: int | None = None,
        board: BoardAccess | None = None,
    ) -> None:
        self.timeline, self._say = Timeline(scenario, board.check_fit if board else None), say
        self.program = program = self.timeline.program(self.timeline.version_at(0))  # at time 0
        self._longest = program  # the Program whose delays are the longest
        self.receivers: list[ReceiverChannel] = []
        self._stop = math.inf if samples is None else samples
        self._next_recheck = 0.0
        self._listeners: dict[zmq.Socket[bytes], Handler] = {}
        self._busy = False
        # Having freed a block this large, glibc keeps smaller ones: messages cost no page faults.
        np.empty(_HEAP_BYTES, np.uint8)
        self.context = zmq.Context()
        try:
            with scenario.named_in_errors():
                self.radios = _open_radios(self.context, scenario, program, control)
            by_name = {radio.name: radio for radio in self.radios}
            on_board = {port.node for port in program.outputs if board}
            for radio in self.radios:
                if radio.rx.endpoints:
                    launch = None if radio.name in on_board else launcher("twin", threads)
                    self.receivers.append(ReceiverChannel(radio, self.timeline, by_name, launch))
            self._board = None
            if board and (sharing := [r for r in self.receivers if not r.own]):
                self._board = SharedBoard(board.launcher(program), self.timeline, sharing)
        except BaseException:
            self.close()
            raise
        self._endpoints: list[Endpoint] = [
            endpoint for radio in self.radios for side in radio.sides for endpoint in side.endpoints
        ]
        self._monitors = {endpoint.monitor: endpoint for endpoint in self._endpoints}
        self._turns = cycle(self.receivers)
        self._senders = [radio for radio in self.radios if radio.tx.endpoints]
        self.levels = TransmitLevels(self._senders, self.timeline, say)
        self._heard_by = {
            radio: [receiver for receiver in self.receivers if radio in receiver.sources]
            for radio in self.radios
        }

    @property
    def time(self) -> int:
        """No receiver's channel has made this sample yet."""
        return max(receiver.time for receiver in self.receivers)

    @property
    def finished(self) -> bool:
        return all(receiver.radio.received >= self._stop for receiver in self.receivers)

    def wanted_sides(self) -> list[object]:
        """Each tx that we have room to read, and each rx that we have samples for."""
        with_room = self._ask()
        sides: list[object] = [
            radio.tx
            for radio in self._senders
            if all(tx_end in with_room for tx_end in radio.tx.endpoints)
        ]
        return sides + [r.radio.rx for r in self.receivers if r.time > r.radio.received]

    def listen(self, socket: zmq.Socket[bytes], handler: Handler) -> None:
        self._listeners[socket] = handler

    def keep_history_for(self, program: Program) -> None:
        self._longest = max(self._longest, program, key=lambda each: each.max_delay)

    @property
    def history(self) -> int:
        """The samples of input that are kept."""
        return _HISTORY + self._longest.reach(self.time) + self._longest.frame

    def step(self) -> None:
        """Wait a short while for any socket, and then do all that can be done."""
        if time.monotonic() >= self._next_recheck:
            self._recheck_radios()
        handlers = dict(self._listeners)
        wanted = [(socket, POLLIN) for socket in self._listeners]
        timeout = 0 if self._busy else _IDLE_MS
        for tx_end in self._ask():
            handlers[tx_end.socket] = tx_end.receive
            wanted.append((tx_end.socket, POLLIN))
        for receiver in self.receivers:
            for rx_end in receiver.radio.rx.endpoints:
                if flags := rx_end.awaited():
                    wanted.append((rx_end.socket, flags))
                    if flags == POLLIN:
                        receive = (
                            rx_end.receive if rx_end.connected else partial(self._admit, rx_end)
                        )
                        handlers[rx_end.socket] = receive
                if rx_end.must_retry:
                    timeout = min(timeout, _RETRY_MS)
        # Last, so that no message is seen before the connection that it came on.
        wanted += [(socket, POLLIN) for socket in self._monitors]

        ready = [socket for socket, _ in zmq.zmq_poll(wanted, timeout)]
        if changed := [self._monitors[socket] for socket in ready if socket in self._monitors]:
            self._follow(changed)
            ready = [socket for socket in ready if socket in self._listeners]
        for socket in ready:
            if socket in handlers:
                handlers[socket]()
        self.levels.follow()
        self._ask()  # the radios can answer while the channel runs
        self._take_turns()

    def close(self) -> None:
        for receiver in self.receivers:
            receiver.close()
        # The last samples of a finished run may still be on their way.
        if self.receivers and self.finished:
            for receiver in self.receivers:
                for rx_end in receiver.radio.rx.endpoints:
                    rx_end.socket.disable_monitor()
                    rx_end.socket.close(_FLUSH_MS)
        self.context.destroy(linger=0)

    def _recheck_radios(self) -> None:
        for radio in self.radios:
            radio.excused = radio.optional and self._next_recheck > 0
            for tx_end in radio.tx.endpoints:
                tx_end.try_again()
        self._next_recheck = time.monotonic() + GRACE

    def _admit(self, rx_end: RxEndpoint) -> None:
        """A subscriber arrives with a message, and not with an event."""
        rx_end.receive()
        self._follow([])

    def _follow(self, changed: list[Endpoint]) -> None:
        for endpoint in changed:
            endpoint.take_event()
        for radio in self.radios:
            links = self._heard_by[radio] + [r for r in self.receivers if r.radio is radio]
            radio.update(max((link.time for link in links), default=self.time), self._say)

    def _ask(self) -> list[TxEndpoint]:
        """Ask for more wherever there is room for it. Gives the endpoints where there is."""
        with_room = []
        for radio in self._senders:
            needed = min([hearer.time for hearer in self._heard_by[radio]] or [self.time])
            for tx_end in radio.tx.endpoints:
                tx_end.backlog.forget_before(needed - self.history)
                if radio.tx.active and (room := needed + WINDOW - tx_end.backlog.end) > 0:
                    tx_end.ask(room)
                    with_room.append(tx_end)
        return with_room

    def _take_turns(self) -> None:
        """Serve each receiver, but go back to the sockets once that is cheap by comparison.

        A server that cannot keep up then takes in several messages between a receiver's turns,
        and pays for one call and one reply.
        """
        self._busy = self._board is not None and self._board.advance(self._reach)
        until = time.monotonic() + _TURN * len(self._endpoints)
        for _ in self.receivers:
            if self._serve(next(self._turns)) and time.monotonic() > until:
                self._busy = True
                break

    def _serve(self, receiver: ReceiverChannel) -> bool:
        """Whether any samples moved."""
        radio, known = receiver.radio, min(self._known_until(receiver), self._stop)
        moved = receiver.advance(self._reach(receiver, known))
        for rx_end in radio.rx.endpoints:
            if radio.deaf:
                rx_end.skip_to(receiver.time)
            elif radio.rx.active:
                moved |= rx_end.send()
        self._busy |= moved and (radio.deaf or radio.received < known)
        return moved

    def _reach(self, receiver: ReceiverChannel, known: float | None = None) -> int:
        """How far its samples can be made now."""
        known = min(self._known_until(receiver), self._stop) if known is None else known
        stop = int(min(known, receiver.time + _PIECE))
        # All of a piece or none: slivers are all that would fit while a slow radio catches up.
        return stop if stop <= receiver.radio.received + WINDOW else receiver.time

    def _known_until(self, receiver: ReceiverChannel) -> float:
        """The sample up to which every transmitter that this receiver hears has sent."""
        if heard := [radio.transmitted for radio in receiver.sources if not radio.silent]:
            return min(heard)
        # It hears only noise, and keeps pace with its own transmitter, or else with any other.
        radio = receiver.radio
        pace = [sender for sender in self._senders if not sender.silent]
        times = [sender.transmitted for sender in ([radio] if radio in pace else pace)]
        if radio.rx.active:
            return max(times, default=math.inf) + WINDOW
        return max(times, default=self.time)


def _open_radios(
    context: zmq.Context[Any], scenario: Scenario, program: Program, control: Address | None
) -> list[Radio]:
    addresses = {name: _addresses_of(name, keys) for name, keys in scenario.nodes.items()}
    if not any(rx for _, rx in addresses.values()):
        raise InputError(
            'no node has an rx address. Give each radio its own, as in tx = "tcp://127.0.0.1:2000" '
            'and rx = "tcp://127.0.0.1:2001".'
        )
    extra = [control] if control else []
    check_distinct([a for tx, rx in addresses.values() for a in tx + rx] + extra)
    exposed = [a for _, rx in addresses.values() for a in rx] + extra
    advice = [
        f"{address.key}: {address.text} is open to the network, and ZeroMQ asks for no password."
        for address in exposed
        if not address.is_local
    ]
    transmitters, receivers = (
        {p.node for p in ports} for ports in (program.inputs, program.outputs)
    )
    radios = []
    for name, (tx, rx) in addresses.items():
        if name in transmitters and not tx:
            advice.append(f"{name} has no tx address, so it is silent.")
        if tx and name not in transmitters:
            advice.append(f"no link starts at {name}, so what it transmits is dropped.")
        if rx and name not in receivers:
            advice.append(f"no link ends at {name} and it has no noise, so it receives zeros.")
        if tx or rx:
            keys = scenario.nodes[name]
            protocol = PROTOCOLS[keys.protocol]
            tx_ends = [TxEndpoint(context, protocol, address) for address in tx]
            rx_ends = [RxEndpoint(context, protocol, address) for address in rx]
            radios.append(Radio(name, tx_ends, rx_ends, optional=keys.absent == "silence"))
    for message in advice:
        warnings.warn(message, ChannelWarning, stacklevel=3)
    return radios


def _addresses_of(name: str, keys: Any) -> tuple[list[Address], list[Address]]:
    sides = []
    for side, texts in (("tx", keys.tx), ("rx", keys.rx)):
        key = f"nodes.{name}.{side}"
        if texts and len(texts) != keys.antennas:
            raise InputError(
                f"{key}: give one address for each antenna: {keys.antennas}, not {len(texts)}."
            )
        names = [f"{key}.{n}" for n in range(len(texts))] if len(texts) > 1 else [key]
        pairs = zip(names, texts, strict=False)
        sides.append([read_address(key, text, bind=side == "rx") for key, text in pairs])
    return sides[0], sides[1]
