"""docs/ports.md's timing diagrams are drawn here, from simulations of the gateware."""

from pathlib import Path

import pytest
from amaranth import ClockDomain, Module
from support.gateware import simulate

import fadeforge as ff
from fadeforge.hw import Core, StrobedCore
from fadeforge.hw.bus import BusPort
from fadeforge.hw.primitives import Primitives
from fadeforge.hw.registers import MAGIC, Register
from fadeforge.hw.size import Chain, CoreSize
from fadeforge.hw.transports.pin_port import PinPort

PAGE = Path(__file__).parents[2] / "docs" / "ports.md"
LETTERS = {1000: "A", 2000: "B", 3000: "C"}  # a link with no fading or loss gives these back
FOLD = 4
SETTLING = 2  # cycles after `primed`, to a slot of the beat from which 34 cycles show it all


class Diagram:
    """Each row is a signal, or (a word, the signal that says it is valid, the words' names)."""

    def __init__(self, rows, domain="sync"):
        self.rows, self.domain = rows, domain
        self.cells = {name: [] for name in rows}

    async def step(self, context):
        """Record this cycle, and go on to the next."""
        for name, row in self.rows.items():
            if isinstance(row, tuple):
                word, valid, names = row
                cell = f"{names[context.get(word)]:^3}" if context.get(valid) else " . "
            else:
                cell = "‾‾‾" if context.get(row) else "___"
            self.cells[name].append(cell)
        await context.tick(self.domain)

    def check(self):
        cycles = len(next(iter(self.cells.values())))
        rows = {"cycle": [f"{n:^3}" for n in range(cycles)], **self.cells}
        width = max(map(len, rows)) + 1
        text = "\n".join(f"{name:{width}}{''.join(row)}".rstrip() for name, row in rows.items())
        assert f"```text\n{text}\n```" in PAGE.read_text("utf-8"), f"it should hold:\n{text}"


def wire(kind):
    link = {"from": "a", "to": "b", "paths": [{"delay": 0, "power": 0, "spectrum": "static"}]}
    return kind(ff.Scenario(sample_rate=1e6, nodes={"a": {}, "b": {}}, links=[link]), FOLD * 1e6)


@pytest.mark.slow
def test_the_streams():
    core = wire(Core)
    tx, rx = core.tx["a"], core.rx["b"]
    rows = {"primed": core.primed}
    for name, port in (("tx", tx), ("rx", rx)):
        rows |= {f"{name}.valid": port.valid, f"{name}.ready": port.ready}
        rows[f"{name}.payload"] = port.payload, port.valid, LETTERS
    diagram = Diagram(rows)

    async def bench(context):
        await context.tick().until(core.primed)
        await context.tick().repeat(SETTLING)
        words = list(LETTERS)[:2]
        for cycle in range(34):
            context.set(tx.valid, bool(words))
            context.set(tx.payload, words[0] if words else 0)
            context.set(rx.ready, not 29 <= cycle < 32)
            words = words[context.get(tx.ready) :]
            await diagram.step(context)

    simulate(core, bench)
    diagram.check()
    assert f"`pipeline_cycles` is {core.pipeline_cycles}" in PAGE.read_text("utf-8")


@pytest.mark.slow
def test_the_strobe():
    core = wire(StrobedCore)
    tx, rx = core.tx["a"], core.rx["b"]
    names = LETTERS | {0: "0"}
    rows = {"strobe": core.strobe, "tx.valid": tx.valid, "tx.ready": tx.ready}
    rows |= {"tx.payload": (tx.payload, tx.valid, names), "rx.valid": rx.valid}
    diagram = Diagram(rows | {"rx.payload": (rx.payload, rx.valid, names)})

    async def bench(context):
        await context.tick().until(core.primed)
        await context.tick().repeat(SETTLING)
        for cycle in range(34):
            context.set(core.strobe, cycle in (0, FOLD))
            context.set(tx.valid, cycle == 0)
            context.set(tx.payload, 1000)
            await diagram.step(context)

    simulate(core, bench)
    diagram.check()


def bus_port():
    size = CoreSize(
        inputs=1, fold=FOLD, chains=(Chain(1, (0,)),), delay_bits=4, processes=2, entries=2
    )
    m = Module()
    m.domains.sync = domain = ClockDomain()
    m.submodules.port = port = BusPort(size, Primitives(), {})
    return m, port, domain.rst


WRITE_STOP = {"write": 1, "address": Register.STOP.address}
READ_MAGIC = {"write": 0, "address": Register.MAGIC.address}


def test_the_bus():
    m, port, _ = bus_port()
    request, response = port.bus.request, port.bus.response
    diagram = Diagram(
        {
            "request.valid": request.valid,
            "request.ready": request.ready,
            "request.payload": (request.payload.write, request.valid, "RW"),
            "response.valid": response.valid,
            "response.payload": (response.payload, response.valid, {MAGIC: "D"}),
        }
    )

    async def bench(context):
        waiting = [WRITE_STOP, READ_MAGIC]
        for _ in range(13):
            context.set(request.valid, bool(waiting))
            context.set(request.payload, waiting[0] if waiting else READ_MAGIC)
            waiting = waiting[context.get(request.ready) :]
            await diagram.step(context)

    simulate(m, bench)
    diagram.check()


@pytest.mark.parametrize("sent", [WRITE_STOP, READ_MAGIC])
def test_nothing_on_the_bus_outlives_a_reset_of_one_cycle(sent):
    m, port, reset = bus_port()
    request, seen = port.bus.request, []

    async def bench(context):
        context.set(request.payload, sent)
        for reset_at in range(1, 12):
            for cycle in range(16):
                context.set(request.valid, cycle < 2)
                context.set(reset, cycle == reset_at)
                if context.get(port.stop | port.bus.response.valid):
                    seen.append(cycle <= reset_at)
                await context.tick()

    simulate(m, bench)
    assert seen and all(seen)


def test_the_pins():
    m, latency = Module(), 3
    m.domains.pins = ClockDomain(reset_less=True)
    m.submodules.port = port = PinPort(1, 1, 16, latency)
    m.d.comb += [  # a core that gives each sample back at once
        port.from_core.payload.eq(port.to_core.payload),
        port.from_core.valid.eq(port.to_core.valid),
        port.to_core.ready.eq(port.from_core.ready),
    ]
    pins, names = port.pins, [f"{part}{n}" for n in range(10) for part in "IQ"]
    rows = {}
    for side in ("in", "out"):
        valid, frame, data = (getattr(pins, f"{side}_{n}") for n in ("valid", "frame", "data"))
        rows |= {f"{side}_valid": valid, f"{side}_frame": frame}
        rows[f"{side}_data"] = data, valid, names
    diagram = Diagram(rows, "pins")

    async def bench(context):
        context.set(port.enable, 1)
        await context.tick("pins").repeat(8)
        sent = 0
        for cycle in range(18):
            context.set(pins.in_valid, valid := cycle != 9)
            context.set(pins.in_frame, sent % 2 == 0)
            context.set(pins.in_data, sent)
            sent += valid
            await diagram.step(context)

    simulate(m, bench, slow_domains=["pins"])
    diagram.check()
