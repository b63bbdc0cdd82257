"""Cores that hold several Programs, and random scenarios to load into them."""

from collections import Counter
from dataclasses import replace

import numpy as np

from fadeforge.hw.size import CoreSize
from fadeforge.hw.sizing import with_lanes


def size_for_all(programs, fold, samples_per_clock=1, **changes):
    """A core with a lane's worth of slots for the most taps that any of them has on each link."""
    inputs = max(len(program.inputs) for program in programs)
    outputs = max(len(program.outputs) for program in programs)
    rotators = Counter()
    for program in programs:
        rotators |= Counter(program.tables.rotator_input.tolist())
    size = CoreSize(
        inputs=inputs,
        fold=fold,
        chains=(),
        delay_bits=0,
        processes=max(2, *(program.tables.processes for program in programs)),
        entries=max(2, *(program.tables.entries for program in programs)),
        spectra=max(1, *(len(program.spectra) for program in programs)),
        rotators=tuple(sorted(rotators.elements())),
        cue_words=2048,
        samples_per_clock=samples_per_clock,
    )
    most = np.zeros((outputs, size.sources), dtype=np.int64)
    for program in programs:
        tables, counts = program.tables, np.zeros_like(most)
        turned = tables.rotator_input.tolist()
        sources = list(range(len(program.inputs)))
        sources += [
            inputs + size.rotators.index(port) + turned[:n].count(port)
            for n, port in enumerate(turned)
        ]
        np.add.at(counts, (tables.tap_output, np.array(sources)[tables.tap_source]), 1)
        most = np.maximum(most, counts)
    longest = max(program.max_delay for program in programs)
    return replace(with_lanes(size, most, longest, spare=False), **changes)


def random_scenario(seed):
    """Two or three nodes with a few short links: static, Rayleigh and Rice, shifted or not."""
    rng = np.random.default_rng(seed)
    rate = float(rng.choice([48e3, 250e3, 1e6]))
    names = ["a", "b", "c"][: rng.integers(2, 4)]
    links = []
    for source, target in [("a", "b"), ("b", "a"), ("a", "c")][: 2 * len(names) - 3]:
        kinds = [{"spectrum": "static"}, {}, {"k_factor": 6.0}, {"spectrum": "gaussian"}]
        delays = rng.choice(12, rng.integers(1, 3), replace=False)
        paths = [
            {"delay": f"{delay / rate} s", "power": -20 * rng.random(), **rng.choice(kinds)}
            for delay in delays
        ]
        link = {"from": source, "to": target, "paths": paths, "gain": rng.uniform(-50, 10)}
        if any(path.get("spectrum") != "static" for path in paths):
            link["doppler"] = rate * 10 ** rng.uniform(-4, -2.5)
        if target == "b" and rng.random() < 0.5:
            link["frequency_shift"] = rate * rng.uniform(-0.5, 0.5)
        links.append(link)
    return {
        "format": 1,
        "sample_rate": rate,
        "seed": seed,
        "method": "nearest",
        "nodes": {name: {"noise": f"{rng.uniform(-70, -10)} dBFS"} for name in names},
        "links": links,
        "events": [{"at": f"{100 / rate} s", "link": "a:b", "gain": -6.0}] * (seed % 2),
    }
