"""The model of the SDRAM: it keeps what is written, and names each rule that is broken.

At 125 MHz a cycle is 8 ns. Each pair of waits is the data sheet's time, and a cycle less.
"""

import pytest

from fadeforge.hw.sdram.chip import UNDRIVEN, SdramChip, SdramFault, clock_edge
from fadeforge.hw.sdram.pins import PINS, SdramCommand

NOP, READ, WRITE, ACTIVE, PRECHARGE, REFRESH, MODE = (
    SdramCommand[name]
    for name in ["NOP", "READ", "WRITE", "ACTIVE", "PRECHARGE", "REFRESH", "MODE"]
)
ALL_BANKS, LATENCY_2, LATENCY_3 = 1 << 10, 0x20, 0x30


class Pins:
    """Runs steps: a command, a (command, {field: value}), or a count of NOPs."""

    def __init__(self, slowest=125e6, fastest=125e6):
        self.chip, self.pause = SdramChip(slowest, fastest), round(200e-6 * fastest)

    def run(self, *steps):
        words, state, cells = [], self.chip.state, self.chip.cells
        for step in steps:
            if type(step) is int:
                step = NOP, {"count": step}
            command, fields = step if isinstance(step, tuple) else (step, {})
            fields = {"clock_enable": 1, "data_enable": 1, "drive": command == WRITE, **fields}
            count, pins = fields.pop("count", 1), PINS.const({"command": command, **fields})
            words += [clock_edge(state, cells, word) for word in [pins.as_bits()] * count]
        return words

    def power_up(self, **changed):
        steps = {
            "low": [(NOP, {"count": self.pause, "clock_enable": 0})],
            "high": [self.pause],
            "precharge": [(PRECHARGE, {"address": ALL_BANKS}), 2],
            "refreshes": [REFRESH, 8] * 8,
            "mode": [(MODE, {"address": LATENCY_3}), 1],
        }
        self.run(*(step for group in (steps | changed).values() for step in group))
        return self


def test_a_word_comes_back_after_the_cas_latency_and_the_rest_is_garbage():
    pins = Pins().power_up()
    pins.run((ACTIVE, {"address": 8191, "bank": 3}), 2)
    pins.run((WRITE, {"address": 511, "bank": 3, "data": 0xBEEF}))
    pins.run((WRITE, {"address": 511, "bank": 3, "data": 1, "data_enable": 0}))
    words = pins.run(*((READ, {"address": 511 - n, "bank": 3}) for n in range(40)), 3)
    # A word follows the edge before the one at which it is to be taken.
    assert words[:3] == [UNDRIVEN, UNDRIVEN, 0xBEEF] and words[-1] == UNDRIVEN
    assert len(set(words[3:-1])) == 39 and pins.chip.fault is None


OTHER_BANK = ACTIVE, {"bank": 1}


@pytest.mark.parametrize(
    ("fault", "before", "wait", "after"),
    [
        ("tRCD", [ACTIVE], 2, READ),
        ("tRAS", [ACTIVE], 5, PRECHARGE),
        ("tRP", [ACTIVE, 9, PRECHARGE], 2, ACTIVE),
        ("tRP", [ACTIVE, 9, PRECHARGE], 2, REFRESH),
        ("tRRD", [ACTIVE], 1, OTHER_BANK),
        ("tWR", [ACTIVE, 9, WRITE], 2, PRECHARGE),
        ("tRFC", [REFRESH], 8, ACTIVE),
        ("tMRD", [(MODE, {"address": LATENCY_3})], 1, ACTIVE),
        ("BUS_CONTENTION", [ACTIVE, 2, READ], 4, WRITE),
    ],
)
def test_a_wait_that_is_a_cycle_short_is_caught(fault, before, wait, after):
    pins = Pins().power_up()
    pins.run(*before, wait, after, 20, (PRECHARGE, {"address": ALL_BANKS}), 20)
    assert pins.chip.fault is None
    pins.run(*before, wait - 1, after)
    assert pins.chip.fault is SdramFault[fault]


@pytest.mark.parametrize(
    ("fault", "steps"),
    [
        ("tRC", [ACTIVE, 5, PRECHARGE, ACTIVE]),
        ("tRAS_max", [ACTIVE, 15_001]),
        ("BANK_OPEN", [ACTIVE, 20, ACTIVE]),
        ("BANK_OPEN", [ACTIVE, 20, REFRESH]),
        ("BANK_CLOSED", [OTHER_BANK, 20, READ]),
        ("NO_WRITE_DATA", [ACTIVE, 2, (WRITE, {"drive": 0})]),
        ("tCK", [(MODE, {"address": LATENCY_2})]),
        ("NOT_MODELLED", [(MODE, {"address": LATENCY_3 | 1})]),
    ],
)
def test_a_wrong_command_is_caught(fault, steps):
    pins = Pins().power_up()
    pins.run(*steps)
    assert pins.chip.fault is SdramFault[fault]


@pytest.mark.parametrize(
    ("fault", "changed"),
    [
        ("POWER_UP_PAUSE", {"low": [(NOP, {"count": 24_000, "clock_enable": 0})]}),
        ("POWER_UP_PAUSE", {"high": [24_000]}),
        ("NOT_INITIALISED", {"precharge": []}),
        ("NOT_INITIALISED", {"refreshes": [REFRESH, 8] * 7}),
        ("NOT_INITIALISED", {"mode": []}),
    ],
)
def test_a_step_of_power_up_that_is_left_out_is_caught(fault, changed):
    pins = Pins().power_up(**changed)
    pins.run(ACTIVE)
    assert pins.chip.fault is SdramFault[fault]


@pytest.mark.parametrize(("apart", "fault"), [(7, None), (8, SdramFault.tREF)])
def test_all_8192_rows_must_be_refreshed_in_64_ms(apart, fault):
    pins = Pins(1e6, 1e6).power_up(refreshes=[REFRESH] * 8)  # so that a cycle is 1 us
    state, cells = pins.chip.state, pins.chip.cells
    nop, refresh = (PINS.const({"command": c, "clock_enable": 1}).as_bits() for c in (NOP, REFRESH))
    for cycle in range(130_000):
        clock_edge(state, cells, nop if cycle % apart else refresh)
    assert pins.chip.fault is fault
