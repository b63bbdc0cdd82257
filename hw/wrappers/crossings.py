"""Clock crossings that have no reset, so that the order of their two sides' resets cannot matter.

They start from their registers' initial values, and either clock may stop for any time. The first
register on the far side of each is named `*_from_<domain>`: the exported constraints find it so.
"""

from amaranth import ClockDomain, Module, Signal, Value
from amaranth.lib import stream, wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

from fadeforge.hw.size import bits_for

CORE, CONTROL, SAMPLE = "sync", "control", "sample"  # the clock domains
SYNCHRONIZER = {"ASYNC_REG": "TRUE"}


def add_domain(m: Module, name: str, clock: Value, reset: Value) -> None:
    m.domains += (domain := ClockDomain(name))
    m.d.comb += [domain.clk.eq(clock), domain.rst.eq(reset)]


def arrival_suffix(source: str) -> str:
    return f"_from_{'core' if source == CORE else source}"


def captured(m: Module, value: Value, when: Value, name: str, source: str, target: str) -> Signal:
    """A word of `source` that stands still at `when`, in a register of `target`."""
    # A module's name survives flattening, where a signal's may give way to an alias.
    m.submodules[name + arrival_suffix(source)] = inner = Module()
    kept = Signal(len(value), name="kept", reset_less=True)
    with inner.If(when):
        inner.d[target] += kept.eq(value)
    return kept


def synchronized(m: Module, value: Signal, source: str, target: str, stages: int = 2) -> Value:
    """A register of `source`, of which one bit changes at a time, as `target` sees it."""
    if source == target:
        return value
    chain = [
        Signal(len(value), name=value.name + suffix, reset_less=True, attrs=SYNCHRONIZER)
        for suffix in (arrival_suffix(source), *["_settled"] * (stages - 1))
    ]
    m.d[target] += [
        later.eq(earlier) for earlier, later in zip([value, *chain], chain, strict=False)
    ]
    return chain[-1]


def mirrored(m: Module, value: Value, name: str, source: str, target: str) -> Signal:
    """A recent value of a whole word. Each copy stands still until the far side has taken it."""
    offered = Signal(name=f"{name}_offered", reset_less=True)
    taken = Signal(name=f"{name}_taken", reset_less=True)
    copy = Signal(len(value), name=f"{name}_copy", reset_less=True)
    with m.If(synchronized(m, taken, target, source) == offered):
        m.d[source] += [copy.eq(value), offered.eq(~offered)]
    seen = synchronized(m, offered, source, target)
    m.d[target] += taken.eq(seen)
    return captured(m, copy, seen != taken, name, source, target)


class CrossingQueue(wiring.Component):
    """A FIFO between two clocks, whose user never puts more than `most` words in it.

    write, data   in the domain `source`
    head          in `target`
    empty         in `target`: it knows of no word, in `head` or behind it
    """

    def __init__(self, width: int, most: int, source: str, target: str) -> None:
        self._bits, self._source, self._target = bits_for(most + 1), source, target
        super().__init__(
            {
                "write": In(1),
                "data": In(width),
                "head": Out(stream.Signature(width)),
                "empty": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        source, target = self._source, self._target
        m.submodules.words = memory = Memory(
            shape=len(self.data), depth=1 << self._bits, init=[], attrs={"ram_style": "distributed"}
        )
        into, out = memory.write_port(domain=source), memory.read_port(domain="comb")
        newest = self._pointer(m, "newest", source, self.write)
        m.d.comb += [into.addr.eq(newest), into.data.eq(self.data), into.en.eq(self.write)]

        valid, moves = Signal(reset_less=True), Signal()
        oldest = self._pointer(m, "oldest", target, moves)
        waiting = synchronized(m, newest, source, target) != oldest
        m.d.comb += [
            moves.eq(waiting & (self.head.ready | ~valid)),
            out.addr.eq(oldest),
            self.head.payload.eq(captured(m, out.data, moves, "word", source, target)),
            self.head.valid.eq(valid),
            self.empty.eq(~waiting & ~valid),
        ]
        m.d[target] += valid.eq(waiting | valid & ~self.head.ready)
        return m

    def _pointer(self, m: Module, name: str, domain: str, advances: Value) -> Signal:
        """It counts in Gray code, which serves as the RAM's address too."""
        following = Signal(self._bits, init=1, name=f"{name}_count", reset_less=True)
        gray = Signal(self._bits, name=name, reset_less=True)
        with m.If(advances):
            m.d[domain] += [following.eq(following + 1), gray.eq(following ^ following >> 1)]
        return gray
