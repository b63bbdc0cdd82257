"""cocotb: the pins of a CS5343 ADC and a CS4344 DAC, both slaves, on a design with an I2S port.

The limits are those of Cirrus Logic's data sheets, DS687 and DS613, at 256 MCLK periods a frame.
The bench plays the words of bench.pickle, and writes what the DAC took to heard.npy.
"""

import pickle
from pathlib import Path

import cocotb
import numpy as np
from cocotb.clock import Clock
from cocotb.simtime import get_sim_time
from cocotb.triggers import FallingEdge, RisingEdge, Timer, ValueChange

SETTINGS = pickle.loads(Path("bench.pickle").read_bytes())
WORDS, PERIOD = SETTINGS["words"], 2 * round(1e12 / SETTINGS["clock"] / 2)
# In ps. The ADC's bit is valid from 10 ns before SCLK rises until 40 ns after. The way out to the
# codec and back adds 3 to 15 ns.
ADC_SETTLES, ADC_HOLDS = -10_000 + 15_000, 40_000 + 3_000
DAC_MARGIN = 20_000  # of LRCK and SDIN, on either side of SCLK's rising edge
LRCK_SKEW = 20_000  # the ADC's limit, from SCLK's falling edge
WATCHED_FRAMES = 8


async def codec(dut):
    """A word is 24 bits, from the second rising edge of SCLK after LRCK changes. Low is left."""
    heard, words = np.zeros_like(WORDS), WORDS.tolist()
    settles, holds = Timer(ADC_SETTLES, "ps"), Timer(ADC_HOLDS - ADC_SETTLES, "ps")
    frame, side, slot = -1, 1, 0
    while (frame, side, slot) != (len(words) - 1, 1, 31):
        await RisingEdge(dut.i2s_sclk)
        slot += 1
        if int(dut.i2s_lrck.value) != side:
            assert slot == 32 or frame < 0
            side, slot = 1 - side, 0
            frame += not side
        if 1 <= slot <= 24:
            weight = 1 << 24 - slot
            heard[frame, side] += int(dut.i2s_dac.value) * (-weight if slot == 1 else weight)
            bit = bool(words[frame][side] & weight)
            await settles
            dut.i2s_adc.value = bit
            await holds
            dut.i2s_adc.value = not bit
    return heard


async def check_timing(dut):
    times = {name: [] for name in ("mclk", "lrck", "sclk", "dac")}

    async def note(name):
        while True:
            await ValueChange(getattr(dut, f"i2s_{name}"))
            times[name].append(get_sim_time("ps"))

    await FallingEdge(dut.i2s_lrck)
    await RisingEdge(dut.i2s_sclk)
    await Timer(1, "ps")  # so that SCLK's first change is a fall
    watchers = [cocotb.start_soon(note(name)) for name in times]
    for _ in range(WATCHED_FRAMES):
        await FallingEdge(dut.i2s_lrck)
    for watcher in watchers:
        watcher.cancel()
    # Each clock has one half period, so its duty cycle is 50%.
    (mclk,), (lrck,), (sclk,) = (set(np.diff(times[name])) for name in ("mclk", "lrck", "sclk"))
    assert lrck == 256 * mclk == 64 * sclk and 43e3 <= 1e12 / (2 * lrck) <= 50e3
    assert 72_000 <= 2 * mclk <= 976_000

    def nearest(changes, edges):
        return np.abs(np.subtract.outer(changes, edges)).min(axis=1)

    falls, rises = times["sclk"][::2], times["sclk"][1::2]
    assert times["dac"] and nearest(times["dac"] + times["lrck"], rises).min() >= DAC_MARGIN
    assert nearest(times["lrck"][:-1], falls).max() <= LRCK_SKEW


async def set_later(signal, cycles, level):
    await Timer(cycles * PERIOD + PERIOD // 4, "ps")
    signal.value = level


@cocotb.test
async def words_in_and_words_out(dut):
    Clock(dut.clk, PERIOD, "ps").start()
    for name, level in (SETTINGS["levels"] | {"rst": 1}).items():
        getattr(dut, name).value = level
    for name, cycles, level in SETTINGS["changes"]:
        cocotb.start_soon(set_later(getattr(dut, name), cycles, level))
    await set_later(dut.rst, 300, 0)
    await Timer(SETTINGS["wait"] * PERIOD, "ps")
    await FallingEdge(dut.i2s_lrck)
    np.save("heard.npy", await codec(dut))
    seen = {name: int(getattr(dut, name).value) for name in SETTINGS["read"]}
    Path("seen.pickle").write_bytes(pickle.dumps(seen))
    await check_timing(dut)
