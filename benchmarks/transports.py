"""Each transport's rate in simulated clock cycles, with a host that answers at once."""

import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from support import benches  # noqa: E402

from fadeforge.device import requests  # noqa: E402
from fadeforge.device.board import ConnectedBoard  # noqa: E402
from fadeforge.device.executor import BoardExecutor  # noqa: E402
from fadeforge.hw.transports.registry import TRANSPORTS  # noqa: E402
from fadeforge.sim.virtual_board import VirtualBoard  # noqa: E402


def measure(virtual: VirtualBoard, kind: str, count: int) -> None:
    size, program = virtual.core.size, virtual.core.program
    samples = benches.noise(count, size.inputs)
    executor = BoardExecutor(ConnectedBoard(benches.DirectWire(virtual, kind), 600), [], program)
    virtual.run(virtual.core.priming_cycles)
    began = virtual.cycles
    assert np.array_equal(executor.process(samples), benches.twin(program, samples))
    counted = count / (virtual.cycles - began) * virtual.clock
    stated = TRANSPORTS[kind]().carried_rate(size.inputs, size.outputs, virtual.clock, size.fold)
    print(
        f"{kind}, {size.inputs} x {size.outputs} ports, fold {size.fold} at "
        f"{virtual.clock / 1e6:g} MHz: {counted:,.0f} S/s counted, {stated:,.0f} stated by plan"
    )


if __name__ == "__main__":
    requests.FIRST_WAIT = 600  # simulated time is far slower than the driver's clock
    measure(benches.ethernet_board(), "ethernet", 180_000)
    measure(benches.pin_board(), "serial", 12_000)
