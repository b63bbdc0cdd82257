"""The cocotb bench of the core: runs the trials in the working folder on the rig.

It stops at the first trial with a fault, and leaves what it found in outcome.json.
"""

import json
import os
import random
from pathlib import Path
from typing import Any

import cocotb
import numpy as np
from cocotb.clock import Clock
from cocotb.simtime import get_sim_time
from cocotb.triggers import FallingEdge, First, SimTimeoutError, Timer, with_timeout

from fadeforge.hw.registers import DATA_BITS
from fadeforge.sim.trial_file import POWER_UP_CYCLES, PROGRESS, STOP_AT_MISMATCH, Trial, load_trials

PERIOD = 10  # ns
LONE_SAMPLES = 24
PROGRESS_SAMPLES = 256


class Fault(Exception):
    pass


def now() -> int:
    return round(get_sim_time("ns")) // PERIOD


class Bench:
    def __init__(self, rig: Any, trial: Trial) -> None:
        self.rig, self.trial = rig, trial
        self.checked = self.mismatches = 0
        self.first_mismatch: dict[str, Any] | None = None
        self.latencies: list[int] = []
        self._sent_at: list[int] = []
        self._moves = 0

    async def run(self) -> None:
        rig, trial = self.rig, self.trial
        rig.stall.value = trial.stall
        halts = cocotb.start_soon(self._halt_outputs())
        if trial.reset_after is not None:
            await self._reset()
            draining = cocotb.start_soon(self._receive(trial.reset_after))
            await self._send(trial.reset_after)
            draining.cancel()
            await self._reset()
            self._sent_at.clear()
        if trial.priming_cycles is not None:
            await self._check_priming(trial.priming_cycles)
        sending = cocotb.start_soon(self._send(len(trial.inputs)))
        await self._receive(len(trial.inputs))
        await sending
        halts.cancel()
        rig.hold.value = 0
        if not self.mismatches:
            await self._check_the_rest()

    async def watch(self) -> None:
        """Returns if nothing moves for the trial's patience."""
        while True:
            before = self._moves
            await Timer(self.trial.patience * PERIOD, "ns")
            if self._moves == before:
                return

    async def _reset(self) -> None:
        await FallingEdge(self.rig.clk)
        self.rig.rst.value = 1
        self.rig.offered.value = self.rig.requested.value = 0
        await FallingEdge(self.rig.clk)
        self.rig.rst.value = 0

    async def _halt_outputs(self) -> None:
        """Long enough to fill every queue."""
        chance = random.Random(0)
        while self.trial.stall:
            self.rig.hold.value = halted = not self.rig.hold.value
            await Timer(chance.randrange(50, 600 if halted else 3000) * PERIOD, "ns")

    async def _check_priming(self, cycles: int) -> None:
        try:
            await with_timeout(self.rig.primed.rising_edge, cycles * PERIOD, "ns")
        except SimTimeoutError:
            raise Fault(f"it was not primed in the stated {cycles} cycles") from None

    async def _flip(self, mine: Any, theirs: Any) -> None:
        mine.value = ~theirs.value
        await theirs.value_change
        self._moves += 1

    async def _request(self, word: int) -> None:
        self.rig.request.value = word
        await self._flip(self.rig.requested, self.rig.served)

    def _beats(self, samples: Any) -> Any:
        """[beat, port, sample, (I, Q)], as the rig's words hold them."""
        shape = -1, self.trial.samples_per_clock, *samples.shape[1:]
        return samples.astype("<i2").reshape(shape).swapaxes(1, 2)

    async def _send(self, count: int) -> None:
        rig, trial = self.rig, self.trial
        requests = dict(trial.requests)
        for number, beat in enumerate(self._beats(trial.inputs[:count])):
            for word in requests.get(number * trial.samples_per_clock, ()):
                await self._request(word)
            if trial.latency and number <= LONE_SAMPLES:
                await Timer((trial.latency[1] + number) * PERIOD, "ns")
            rig.samples.value = int.from_bytes(beat.tobytes(), "little")
            await self._flip(rig.offered, rig.accepted)
            self._sent_at.append(now())

    async def _receive(self, count: int) -> None:
        rig, trial = self.rig, self.trial
        for number, expected in enumerate(self._beats(trial.expected[:count])):
            await rig.delivered.value_change
            self._moves += 1
            earlier, self.checked = self.checked, self.checked + trial.samples_per_clock
            got = rig.results.value.to_unsigned().to_bytes(expected.nbytes, "little")
            if got != expected.tobytes():
                words = np.frombuffer(got, "<i2").reshape(expected.shape)
                for sample in np.flatnonzero((words != expected).any(axis=(0, 2))).tolist():
                    self._note_mismatch(earlier + sample, words[:, sample], expected[:, sample])
            # Only in the first round: a sample that opens a later one may wait for the engine.
            if trial.latency and number < LONE_SAMPLES and self.checked <= trial.round_samples:
                self.latencies.append(now() - self._sent_at[number])
            if self.checked % PROGRESS_SAMPLES == 0:
                print(PROGRESS, PROGRESS_SAMPLES, flush=True)

    def _note_mismatch(self, sample: int, got: Any, expected: Any) -> None:
        wrong = np.flatnonzero((got != expected).any(axis=1))
        self.mismatches += 1
        self.first_mismatch = self.first_mismatch or {
            "sample": sample,
            "output": int(wrong[0]),
            "got": got[wrong[0]].tolist(),
            "expected": expected[wrong[0]].tolist(),
        }
        if STOP_AT_MISMATCH in os.environ:
            raise Fault("stopped at the first wrong sample")

    async def _check_the_rest(self) -> None:
        rig, trial = self.rig, self.trial
        if rig.unsteady.value:
            raise Fault("an output changed or withdrew a sample while it was stalled")
        if trial.latency and self.latencies:
            seen = min(self.latencies), max(self.latencies)
            if seen[0] < trial.latency[0] or seen[1] > trial.latency[1]:
                stated = "{} to {}".format(*trial.latency)
                raise Fault(f"its latency was {seen[0]} to {seen[1]} cycles, not {stated}")
        if trial.cycles_a_sample:
            took = self._sent_at[-1] - self._sent_at[1]
            samples = (len(self._sent_at) - 2) * trial.samples_per_clock
            if took > samples * trial.cycles_a_sample:
                each = f"{trial.cycles_a_sample:g}"
                raise Fault(f"it took {took} cycles for {samples} samples, not {each} each")
        await Timer(8 * PERIOD, "ns")  # the counters follow the samples
        for at, expected in trial.counters:
            answered = rig.answered.value
            await self._request(at << DATA_BITS)
            if rig.answered.value == answered:
                await rig.answered.value_change
            if (got := rig.response.value.to_unsigned()) != expected:
                raise Fault(f"the counter at {at:#08x} read {got}, not {expected}")


async def _fault_in(bench: Bench) -> str | None:
    try:
        await bench.run()
    except Fault as fault:
        return str(fault)
    return None


@cocotb.test()
async def trials(rig: Any) -> None:
    for port in (rig.offered, rig.requested, rig.hold, rig.stall):
        port.value = 0
    sdram = None
    if hasattr(rig, "sdram_chip"):
        from fadeforge.hw.sdram.chip import SdramChip  # loads Numba

        sdram = SdramChip()
        rig.sdram_cycle.value, rig.sdram_chip.value = sdram.pointers
    rig.rst.value = 1
    Clock(rig.clk, PERIOD, "ns").start()
    await Timer(POWER_UP_CYCLES * PERIOD + PERIOD // 2 + 1, "ns")
    rig.rst.value = 0
    outcomes = []
    for trial in load_trials(Path()):
        bench = Bench(rig, trial)
        running, watching = cocotb.start_soon(_fault_in(bench)), cocotb.start_soon(bench.watch())
        await First(running.complete, watching.complete)
        watching.cancel()
        fault = running.result() if running.done() else f"it hung after {bench.checked} samples"
        fault = sdram and sdram.complaint or fault
        outcomes.append(
            {
                "name": trial.name,
                "samples": bench.checked,
                "mismatches": bench.mismatches,
                "first_mismatch": bench.first_mismatch,
                "fault": fault,
                "latencies": bench.latencies,
            }
        )
        if fault or bench.mismatches:
            break
    Path("outcome.json").write_text(json.dumps(outcomes))
