"""Scenarios whose delays need the SDRAM, and a small core for them."""

from functools import cache

import fadeforge as ff
from fadeforge.hw.core import SizedCore
from fadeforge.hw.long_delays import long_delays
from fadeforge.hw.sizing import size_for
from fadeforge.runtime.loading import program_of

RATE = 1e6  # so that a microsecond is a sample


def two_way(out=3000, back=2000, events=(), **more):
    """From "a" through a rotator, and back from "b". The delays are in samples."""
    paths = [{"delay": 0, "power": "-3 dB"}, {"delay": "7 us", "power": "-6 dB"}]
    keys = {"paths": paths, "doppler": 50, "method": "nearest"}
    links = [
        {"from": "a", "to": "b", "delay": f"{out} us", "frequency_shift": "30 kHz", **keys},
        {"from": "b", "to": "a", "delay": f"{back} us", **keys},
    ]
    nodes = {name: {"noise": "-60 dBFS"} for name in "ab"}
    return ff.Scenario(sample_rate=RATE, nodes=nodes, links=links, events=list(events), **more)


def sliding(start=2000, stop=2040):
    """The delay back slides while the samples that are on their way come out."""
    slide = {"at": "2 ms", "link": "b:a", "delay": f"{stop} us", "ramp": "4 ms"}
    return two_way(back=start, events=[slide])


@cache
def sdram_core():
    """It holds `two_way()`, and has the taps for `sliding()`."""
    roomy = program_of(sliding())
    return SizedCore(size_for(roomy, 8, lines=long_delays(roomy, 48)), program_of(two_way()))
