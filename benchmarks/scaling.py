"""How the twin's cost grows with taps, and with the Doppler.

    python benchmarks/scaling.py

Times are CPU times, and the best of several.
"""

from timing import SAMPLE_RATE, one_link, shortest_times, signal, streaming, verdict

import fadeforge as ff
from fadeforge.cli import terminal

PATHS = [{"delay": f"{us} us", "power": db} for us, db in ((0, 0), (2.6, -4), (10.4, -10))]
DOPPLERS = (100, 7e3, 30e3, 110e3, SAMPLE_RATE / 100)
MOST_FOR_A_TAP, MOST_FOR_DOPPLER = 1.3, 8  # times the cheapest tap, and the slowest Doppler


def mesh():
    """Every pair has three fading taps each way, at 1.92 MS/s and 100 Hz."""
    trials, sizes = {}, {}
    for nodes in (2, 4, 8, 16, 32, 64):
        link = {"from": "*", "to": "*", "gain": -20, "doppler": 100, "paths": PATHS}
        names = {f"n{number}": {} for number in range(nodes)}
        scenario = ff.Scenario(sample_rate=1.92e6, method="nearest", nodes=names, links=[link])
        emulator = ff.Emulator(scenario)
        samples = max(1 << 15, (1 << 22) // nodes**2)
        inputs = {name: signal(samples, seed) for seed, name in enumerate(names)}
        trials[nodes] = streaming(emulator, inputs)
        sizes[nodes] = emulator.program.tables.taps, samples
    rows, costs = [], []
    for nodes, seconds in shortest_times(trials, 5).items():
        taps, samples = sizes[nodes]
        costs.append(seconds / samples / taps)
        rows.append([nodes, taps, f"{samples / seconds / 1e6:.3g}", f"{costs[-1] * 1e9:.2f}"])
    terminal.print_table([">Nodes", ">Taps", ">MS/s", ">ns a tap and sample"], rows)
    ratio = costs[-1] / min(costs)
    goal = f"at most {MOST_FOR_A_TAP}: {verdict(ratio <= MOST_FOR_A_TAP)}"
    print(f"A tap at 64 nodes costs {ratio:.2f} times the best; {goal}\n")


def dopplers():
    """TDLC300 at 30.72 MS/s."""
    inputs, rows = {"tx": signal(1 << 20)}, []
    for method in ("nearest", "exact"):
        emulators = {each: ff.Emulator(one_link(method, doppler=each)) for each in DOPPLERS}
        trials = {each: streaming(emulator, inputs) for each, emulator in emulators.items()}
        slow, *faster = shortest_times(trials, 3).values()
        goal = f"{MOST_FOR_DOPPLER}: {verdict(faster[-1] / slow <= MOST_FOR_DOPPLER)}"
        rows.append([method, *(f"{seconds / slow:.1f}" for seconds in faster), goal])
    headings = [f">{doppler / 1e3:.0f} kHz" for doppler in DOPPLERS[1:]]
    terminal.print_table([f"Cost, times that at {DOPPLERS[0]} Hz", *headings, "At most"], rows)


if __name__ == "__main__":
    mesh()
    dopplers()
