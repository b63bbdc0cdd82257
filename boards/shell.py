"""What lies between a design and a board's pins: pads, PLLs, resets and their constraints."""

from collections.abc import Sequence
from typing import Any

from amaranth.back import rtlil
from amaranth.hdl import Cat, ClockDomain, Const, IOBufferInstance, IOPort, Module, Signal, Value

from fadeforge.boards.catalogue import Board
from fadeforge.boards.families.family import Pll
from fadeforge.boards.flow import Design
from fadeforge.hw.top import BOARD_LEDS

# An iCE40's block RAM reads as zeros for the first microseconds after configuration.
_SETTLING_BITS = 9


class Shell:
    """Builds the top module `m`. The domain `sync` runs on `pll`, and `others` on their own."""

    def __init__(self, board: Board, pll: Pll, **others: Pll) -> None:
        self.board = board
        self.m = Module()
        self._pins: dict[str, str] = {}
        self._verilog: dict[str, str] = {}
        self._clocks = {"oscillator": board.oscillator.frequency}
        # A pad has one user, and an iCE40's PLL must be that user itself.
        oscillator = (self.input if others else self.pad)("oscillator", board.oscillator.pin)
        for domain, settings in {"sync": pll, **others}.items():
            self._add_domain(domain, settings, oscillator)
        for level, pins in enumerate((board.constants.low, board.constants.high)):
            for pin in pins:
                self.output(f"constant_{pin}", pin, Const(level, 1))

    def _add_domain(self, name: str, pll: Pll, oscillator: Any) -> None:
        """A domain on the net `name`_clock, held in reset until a while after its PLL locks."""
        m, board = self.m, self.board
        clock = Signal(name=f"{name}_clock", attrs={"keep": 1})
        locked = Signal(name=f"{name}_locked")
        m.submodules[f"{name}_pll"] = board.family.pll(
            board.chip, pll, board.oscillator.pin, oscillator, clock, locked
        )
        self._clocks[clock.name] = pll.frequency
        domain = ClockDomain(name)
        m.domains += domain

        steady = Signal(2, name=f"{name}_steady", reset_less=True)
        settling = Signal(_SETTLING_BITS, name=f"{name}_settling", reset_less=True)
        reset = Signal(name=f"{name}_reset", init=1, reset_less=True)
        m.d[name] += [steady.eq(steady << 1 | locked), reset.eq(~settling[-1])]
        with m.If(~steady[-1]):
            m.d[name] += settling.eq(0)
        with m.Elif(~settling[-1]):
            m.d[name] += settling.eq(settling + 1)
        m.d.comb += [domain.clk.eq(clock), domain.rst.eq(reset)]

    def pad(self, name: str, pins: str | Sequence[str], *, clock: float | None = None) -> IOPort:
        """A port with no buffer. `clock` is its frequency, if it carries one."""
        pins = [pins] if isinstance(pins, str) else pins
        for bit, pin in enumerate(pins):
            self._pins[name if len(pins) == 1 else f"{name}[{bit}]"] = pin
        if clock is not None:
            self._clocks[name] = clock
        return IOPort(len(pins), name=name)

    def input(self, name: str, pins: str | Sequence[str], *, clock: float | None = None) -> Signal:
        pad = self.pad(name, pins, clock=clock)
        value = Signal(len(pad), name=f"{name}_in")
        self.m.submodules += IOBufferInstance(pad, i=value)
        return value

    def output(self, name: str, pins: str | Sequence[str], value: Any) -> None:
        self.m.submodules += IOBufferInstance(self.pad(name, pins), o=value)

    def registered_input(self, name: str, pins: Sequence[str], domain: str = "sync") -> Value:
        """The pins' levels at the last clock edge, with the same timing in every build."""
        bits, family = self.input(name, pins), self.board.family
        return Cat(family.pad_register(self.m, bit, domain, inward=True) for bit in bits)

    def registered_output(
        self, name: str, pins: Sequence[str], value: Any, domain: str = "sync"
    ) -> None:
        """The pins take `value` together, at the next clock edge."""
        family = self.board.family
        later = (family.pad_register(self.m, bit, domain, inward=False) for bit in value)
        self.output(name, pins, Cat(later))

    def add_outside_clock(self, domain: str, pin: str, frequency: float) -> None:
        """A domain with no reset, on a clock that another chip drives."""
        outside = ClockDomain(domain, reset_less=True)
        self.m.domains += outside
        self.m.d.comb += outside.clk.eq(self.input(f"{domain}_clock", pin, clock=frequency))

    def show(self, lit: Value) -> None:
        """Put as many bits of `lit` on LEDs as the board has."""
        leds = self.board.leds
        count = min(len(leds.pins), len(lit))
        if count:
            self.output("leds", leds.pins[:count], ~lit[:count] if leds.active_low else lit[:count])
        if levels := leds.levels[: max(0, len(lit) - len(BOARD_LEDS))]:
            shown = lit[len(BOARD_LEDS) :][: len(levels)]
            self.output("level_leds", levels, ~shown if leds.levels_active_low else shown)

    def add_file(self, name: str, content: str) -> None:
        """Verilog that defines an instance. Components call this as they would a platform's."""
        self._verilog[name] = content

    def design(self) -> Design:
        for pin in (pin for _, pins in self.board.pulls for pin in pins):
            if pin not in self._pins.values():
                self.input(f"pulled_{pin}", pin)  # only a pin with a buffer takes a pull
        # Without source positions, the same circuit is the same text, and its build is reused.
        text = rtlil.convert(self.m, name="top", platform=self, ports=[], emit_src=False)
        return Design(self.board, text, self._verilog, self._pins, self._clocks)
