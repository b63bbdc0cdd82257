import pickle
from dataclasses import replace

import numpy as np
import pytest
from support.programs import random_program, random_samples

from fadeforge.model.compiler.compile import compile_scenario
from fadeforge.model.golden import Golden
from fadeforge.model.program.cues import Cue, CueList, Write
from fadeforge.model.program.program_file import from_json, to_json
from fadeforge.model.program.split import share_receivers, split_program
from fadeforge.model.scenario import Scenario
from fadeforge.model.support.errors import InputError
from fadeforge.model.twin import Twin


def assert_parts_equal_whole(program, parts, samples, executor=Golden, start=0):
    x = random_samples(1, samples, len(program.inputs))
    whole = executor(program, start).process(x)
    seen = []
    for part in parts:
        part.check()
        heard = x[:, [program.inputs.index(port) for port in part.inputs]]
        outputs = [program.outputs.index(port) for port in part.outputs]
        np.testing.assert_array_equal(executor(part, start).process(heard), whole[:, outputs])
        seen += outputs
    assert sorted(seen) == list(range(len(program.outputs)))


def network(**more):
    nodes = {"a": {"antennas": 2, "snr": 20}, "b": {"noise": -40}, "c": {"antennas": 2}, "d": {}}
    links = [
        {"from": ["a", "b", "c"], "to": ["a", "b", "c"], "model": "eva", "doppler": 300},
        {"from": "a", "to": "c", "frequency_shift": "20 kHz", "correlation": "high"},
        {"from": "d", "to": "b", "model": "flat", "doppler": 90, "k_factor": 3, "reciprocal": True},
    ]
    nodes["idle"] = {"noise": -30}
    return compile_scenario(Scenario(sample_rate=1e6, seed=4, nodes=nodes, links=links, **more))


@pytest.mark.parametrize("executor", [Golden, Twin])
@pytest.mark.parametrize("count", [2, 9])
def test_parts_of_a_network_together_equal_it(executor, count):
    program = network()
    parts = split_program(program, share_receivers(program, count))
    assert len(parts) == min(count, 5)
    assert sum(part.tables.taps for part in parts) == program.tables.taps
    assert_parts_equal_whole(program, [from_json(to_json(part)) for part in parts], 700, executor)


@pytest.mark.parametrize("executor", [Golden, Twin])
def test_a_network_that_changes(executor):
    drive = [{"at": 0, "position": [50, 0, 2]}, {"at": "1 s", "position": [80, 0, 2]}]
    nodes = {
        "a": {"position": [0, 0, 9], "noise": -50, "disturbances": {"model": "tone", "inr": 9}},
        "b": {"waypoints": drive, "snr": 20},
        "c": {"position": [0, 70, 2]},
    }
    shadowing = {"sigma": 6, "time": "10 ms"}
    links = [{"from": "*", "to": "*", "model": "flat", "doppler": 30, "shadowing": shadowing}]
    links.append({"from": "a", "to": "b", "path_loss": "two-ray"})
    events = [
        {"at": "2 ms", "link": "c:b", "gain": -20, "ramp": "3 ms"},
        {"at": "3 ms", "link": "b:c", "doppler": 400, "frequency_shift": "5 kHz"},
        {"at": "4 ms", "link": "a:c", "model": "eva"},
        {"at": "4 ms", "node": "a", "noise": -30},
    ]
    keys = {"sample_rate": 128e3, "carrier": 9e8, "nodes": nodes, "links": links, "events": events}
    program = compile_scenario(Scenario(**keys))
    parts = split_program(program, share_receivers(program, 3))
    assert_parts_equal_whole(program, pickle.loads(pickle.dumps(parts)), 1000, executor)
    saved = [from_json(to_json(part, 0.01)) for part in parts]
    assert_parts_equal_whole(program, saved, 1000, executor)
    redrawn = [part.reseeded(5) for part in parts]
    assert_parts_equal_whole(program.reseeded(5), redrawn, 500, executor, start=512)


def test_a_part_keeps_only_what_it_needs():
    program = network()
    (part,) = split_program(program, [["d"]])
    assert [port.node for port in part.inputs] == ["b"]
    assert (part.tables.taps, part.tables.processes, part.tables.rotators) == (1, 2, 0)
    assert [(link["name"], link["taps"]) for link in part.notes["links"]] == [("b:d", [0, 1])]


class Generated:
    """Cues that are no CueList, as a moving scenario's are not."""

    def __init__(self, cues):
        self.cues = cues
        self.longest_delays, self.min_spacing = cues.longest_delays, cues.min_spacing
        self.shortest_delays, self.end = cues.shortest_delays, cues.end
        self.between, self.window, self.catch_up = cues.between, cues.window, cues.catch_up

    def reseeded(self, seed):
        return self


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("generated", [False, True])
def test_cues_are_split_too_and_a_part_can_seek(seed, generated):
    program = random_program(seed, inputs=3, outputs=3, taps=9, rotators=2, cue_frames=(0, 1, 3, 4))
    if generated:
        program = replace(program, cues=Generated(program.cues))
    parts = split_program(program, [["rx2"], ["rx0", "rx1"]])
    assert_parts_equal_whole(program, parts, 400)
    parts = [part.reseeded(99) for part in parts]
    assert_parts_equal_whole(program.reseeded(99), parts, 200, Twin, start=2 * program.frame)


def test_a_cue_may_point_an_entry_at_another_receivers_process():
    program = random_program(3, outputs=2, taps=8, spacings=(4,))
    rows = np.arange(program.tables.entries)
    moved = Write("mix_process", rows, (program.tables.mix_process + 3) % program.tables.processes)
    program = replace(program, cues=CueList([Cue(2, (moved,))]))
    assert_parts_equal_whole(program, split_program(program, [["rx0"], ["rx1"]]), 300)


def test_parts_can_be_sent_to_other_processes():
    program = network()
    parts = pickle.loads(pickle.dumps(split_program(program, share_receivers(program, 2))))
    assert_parts_equal_whole(program, parts, 100)


def test_receivers_are_shared_evenly():
    nodes = {f"n{index}": {} for index in range(12)}
    mesh = Scenario(sample_rate=1e6, nodes=nodes, links=[{"from": "*", "to": "*"}])
    program = compile_scenario(mesh)
    parts = split_program(program, share_receivers(program, 4))
    assert [part.tables.taps for part in parts] == [33] * 4


def test_an_unknown_receiver_is_refused():
    with pytest.raises(InputError, match='unknown receiver "idel". Did you mean "idle"'):
        split_program(network(), [["idel"]])
