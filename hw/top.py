"""A board's top level, short of its pads and clocks: the core, the self-test and the transports.

At power-up the self-test runs. Then the core starts again from time 0, for the pins or for a host.
"""

from typing import Any

from amaranth import Cat, Module, Mux, ResetInserter, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from fadeforge.hw.core import SizedCore
from fadeforge.hw.pipeline import register
from fadeforge.hw.resets import with_long_reset
from fadeforge.hw.self_test import SelfTest
from fadeforge.hw.self_test_model import expected_crc
from fadeforge.hw.transports.board_registers import BoardRegisters
from fadeforge.hw.transports.gather import Gatherer, Packer, Spreader, Unpacker
from fadeforge.hw.transports.instruments import Instruments
from fadeforge.hw.transports.links import LinkSwitch
from fadeforge.hw.transports.protocol import BoardRegister
from fadeforge.hw.transports.serial_link import SerialLink
from fadeforge.hw.transports.server import Server
from fadeforge.hw.transports.transport import Transport

BOARD_LEDS = ("passed", "failed", "testing", "host", "primed")
LEDS = (*BOARD_LEDS, "signal", "overload")  # the last two only with a sample port


class Top(wiring.Component):
    """What goes between a board's pads. `clock` is that of `sync`, in Hz.

    uart_rx, uart_tx   the serial port
    leds               a bit for each of LEDS
    sdram              the core's, if it has that port

    The transport may add two components. The members that each names in `outside` appear here too.

    request link   has the members of `links.REQUEST_LINK`. If `virtual`, it has no pads.
    sample port    has those of a `PinPort`, less `pins`, and its `latency`. Its `clipping` says
                   that it has clipped a sample itself. If `virtual`, no pad has a register.
                   It has a `mode` if the transport has a `port_mode`.
    """

    def __init__(
        self, core: SizedCore, transport: Transport, clock: float, *, virtual: bool = False
    ) -> None:
        self.core, self.clock, self.transport = core, clock, transport
        self._link = transport.request_link(clock, virtual=virtual)
        self._port = transport.sample_port(core, virtual=virtual)
        parts = filter(None, (self._link, self._port))
        self._outside = {name: part for part in parts for name in part.outside}
        if core.size.sdram_lines:
            self._outside["sdram"] = core
        added = {name: part.signature.members[name] for name, part in self._outside.items()}
        serial = {"uart_rx": In(1, init=1), "uart_tx": Out(1, init=1)}
        leds = LEDS if self._port else BOARD_LEDS
        super().__init__({**serial, "leds": Out(len(leds)), **added})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        core, size, transport = self.core, self.core.size, self.transport
        restart = Signal()
        m.submodules.core = ResetInserter(restart)(core)
        m.submodules.server = server = Server(transport.words, core.parts.primitives)
        m.submodules.test = test = SelfTest(size.outputs, transport.self_test_samples())
        m.submodules.serial = serial = SerialLink(self.clock / transport.baud)
        self._share_server(m, server, serial)
        for name, part in self._outside.items():
            wiring.connect(m, getattr(part, name), wiring.flipped(getattr(self, name)))

        reported: dict[BoardRegister, Any] = {
            BoardRegister.BUILD: transport.build_word,
            BoardRegister.CLOCK: round(self.clock),
            BoardRegister.CRC: test.crc,
        }
        others, pins_on = [(test, test.run)], Signal()
        port_leds = []
        if port := self._port:
            m.submodules.sample_port = port
            m.d.comb += port.enable.eq(register(m, pins_on & core.primed, "enable"))
            others.append((port, pins_on))
            instruments = self._instruments(m, port, server)
            port_leds.append(instruments.leds)
            reported |= transport.registers(max(size.inputs, size.outputs), self.clock)
            reported |= instruments.reported | {
                BoardRegister.OVERRUNS: port.overruns,
                BoardRegister.UNDERRUNS: port.underruns,
                BoardRegister.SLIPS: port.slips,
                BoardRegister.PIN_LATENCY: port.latency,
            }
        crc = expected_crc(size, core.program, transport.self_test_samples())
        mode = transport.port_mode(core.program)
        m.submodules.registers = registers = BoardRegisters(
            reported, crc, has_pins=port is not None, port_mode=mode
        )
        if mode is not None:
            m.d.comb += port.mode.eq(registers.port_mode)
        wiring.connect(m, server.bus, registers.host)
        wiring.connect(m, registers.core, core.bus)
        self._share_core(m, server, others, registers.switched)
        m.d.comb += [
            registers.idle.eq(server.idle),
            restart.eq(registers.restart),
            pins_on.eq(registers.pins),
            test.run.eq(registers.testing),
            test.restart.eq(registers.switched & registers.testing),
            test.expected.eq(registers.tag),
            *(part.passed.eq(test.passed) for part in (registers, serial)),
            *(part.failed.eq(test.failed) for part in (registers, serial)),
            serial.crc.eq(test.crc),
            serial.rx.eq(self.uart_rx),
            self.uart_tx.eq(serial.tx),
        ]
        if size.sdram_lines:
            m.d.comb += core.testing.eq(registers.testing)
        testing = test.run & ~test.passed & ~test.failed
        m.d.sync += self.leds.eq(
            Cat(test.passed, test.failed, testing, server.claimed, core.primed, *port_leds)
        )
        return with_long_reset(m, ["sync", *transport.pll_clocks])

    def _instruments(self, m: Module, port: Any, server: Server) -> Instruments:
        m.submodules.instruments = instruments = Instruments(self.core, self.clock)
        m.d.comb += [
            instruments.request.eq(server.bus.request.payload),
            instruments.accepted.eq(server.bus.request.ready),
            instruments.enable.eq(port.enable),
            instruments.clipping.eq(port.clipping),
        ]
        for tap, words in (instruments.inward, port.to_core), (instruments.outward, port.from_core):
            m.d.comb += [tap.word.eq(words.payload), tap.passes.eq(words.valid & words.ready)]
        return instruments

    def _share_server(self, m: Module, server: Server, serial: SerialLink) -> None:
        """Requests come from the serial port, and from the transport's link if it has one."""
        source: Any = serial
        if link := self._link:
            m.submodules.link = link
            m.submodules.switch = source = LinkSwitch()
            m.d.comb += source.other_arriving.eq(link.arriving)
            wiring.connect(m, serial.arrivals, source.serial_arrivals)
            wiring.connect(m, link.arrivals, source.other_arrivals)
            wiring.connect(m, source.serial_replies, serial.replies)
            wiring.connect(m, source.other_replies, link.replies)
        wiring.connect(m, source.arrivals, server.arrivals)
        wiring.connect(m, server.replies, source.replies)

    def _share_core(
        self, m: Module, server: Server, others: list[tuple[Any, Value]], clear: Value
    ) -> None:
        """The core's samples are the server's, unless one of the `others` is chosen."""
        m.submodules.spreader = spreader = Spreader(self.core.size.inputs)
        m.submodules.gatherer = gatherer = Gatherer(self.core.size.outputs)
        for kind, sources, sinks in (
            (Packer, spreader.o, self.core.inputs),
            (Unpacker, self.core.outputs, gatherer.i),
        ):
            for source, sink in zip(sources, sinks, strict=True):
                if (count := self.core.size.samples_per_clock) > 1:
                    m.submodules += (gearbox := kind(count))
                    m.d.comb += gearbox.clear.eq(clear)
                    wiring.connect(m, source, gearbox.i)
                    source = gearbox.o
                wiring.connect(m, source, sink)
        word, valid, ready = server.to_core.payload, server.to_core.valid, server.from_core.ready
        for user, chosen in others:
            word = Mux(chosen, user.to_core.payload, word)
            valid = Mux(chosen, user.to_core.valid, valid)
            ready = Mux(chosen, user.from_core.ready, ready)
        for user in (server, *(user for user, _ in others)):
            m.d.comb += [
                user.to_core.ready.eq(spreader.i.ready),
                user.from_core.payload.eq(gatherer.o.payload),
                user.from_core.valid.eq(gatherer.o.valid),
            ]
        m.d.comb += [
            spreader.i.payload.eq(word),
            spreader.i.valid.eq(valid),
            gatherer.o.ready.eq(ready),
            spreader.clear.eq(clear),
            gatherer.clear.eq(clear),
        ]
