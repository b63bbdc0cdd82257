"""From a Plan to a Program. Floats end here."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fadeforge.model.channels.paths import Shape
from fadeforge.model.compiler.doppler_filter import doppler_filter
from fadeforge.model.compiler.link_plan import LinkPlan
from fadeforge.model.compiler.placement import Complexes
from fadeforge.model.compiler.plan import Plan, make_plan
from fadeforge.model.compiler.timed_cues import TimedCues, TrackName, TrackOnRows
from fadeforge.model.network import Node
from fadeforge.model.network.clocks import is_resampled
from fadeforge.model.program import Port, Program, formats
from fadeforge.model.program.cues import CueList, Write
from fadeforge.model.program.formats import Integers
from fadeforge.model.program.randomness import stream_id
from fadeforge.model.program.tables import CONSTANT, Tables, table_of
from fadeforge.model.scenario import Scenario
from fadeforge.model.scenario.scenario import files_named
from fadeforge.model.support.validation import reading

Rows = Mapping[str, range]  # by table


def compile_scenario(scenario: Scenario, board_taps: int | None = None) -> Program:
    return compile_plan(make_plan(scenario, board_taps))


def compile_plan(plan: Plan) -> Program:
    network, scenario = plan.network, plan.network.scenario
    with scenario.named_in_errors():
        builder, rows = _TableBuilder(plan), list(_link_rows(plan))
        for planned, own in zip(plan.links, rows, strict=True):
            with reading(planned.link.where):
                builder.add_link(planned, own)
        for node in network.receivers:
            builder.add_receiver(node)
        program = Program(
            sample_rate=network.sample_rate,
            inputs=tuple(builder.inputs),
            outputs=builder.outputs,
            tables=builder.tables(),
            spectra=builder.spectra(),
            seed=scenario.seed,
            latency=plan.total_latency,
            clocks=plan.clocks,
            cues=timed_cues(plan, scenario.seed) if plan.changes else CueList(),
            scenario=scenario.document,
            notes=_notes(plan, rows),
        )
        program.check()
    return program


def timed_cues(plan: Plan, seed: int) -> TimedCues:
    """The tracks of the links and receivers that change."""
    tracks: dict[TrackName, TrackOnRows] = {}
    longest, shortest = np.full((2, sum(planned.taps for planned in plan.links)), -1)
    closest = formats.MAX_SPACING
    for planned, rows in zip(plan.links, _link_rows(plan), strict=True):
        if planned.timeline.changes:
            name, (phases, weights) = planned.link.name, planned.tracks
            tracks[name, "phases"] = TrackOnRows(phases, rows)
            tracks[name, "weights"] = TrackOnRows(weights, rows)
            longest[rows["tap"].start : rows["tap"].stop] = planned.layout.latest + plan.latency
            if planned.layout.moves_taps:
                lowest = planned.layout.delays[planned.wiring.tap_of]
                shortest[rows["tap"].start : rows["tap"].stop] = lowest + plan.latency
            closest = min(closest, planned.rates.least_spacing)
    edges = accumulate((noise.node.antennas for noise in plan.noise.values()), initial=0)
    for (name, noise), outputs in zip(plan.noise.items(), pairwise(edges), strict=True):
        if noise.level.ramps:
            tracks[name, "noise"] = TrackOnRows(noise, {"noise": range(*outputs)})
    most, least = (
        Write("tap_delay", np.flatnonzero(d >= 0), d[d >= 0]) for d in (longest, shortest)
    )
    return TimedCues(tracks, seed, most, least, closest)


def _link_rows(plan: Plan) -> Iterator[Rows]:
    """Each link's rows follow the last link's, in the order of its AntennaWiring."""
    rows = dict.fromkeys(("process", "mix", "tap", "rotator"), range(0))
    for planned in plan.links:
        rotators = planned.has_rotator * plan.network.nodes[planned.link.source].antennas
        wiring = planned.wiring
        counts = len(wiring.process_of), len(wiring.merged[0]), planned.taps, rotators
        pairs = zip(rows.items(), counts, strict=True)
        rows = {table: range(last.stop, last.stop + count) for (table, last), count in pairs}
        yield rows


class _TableBuilder:
    """Gathers the initial tables: first all links, then all receivers."""

    def __init__(self, plan: Plan) -> None:
        network, self._plan = plan.network, plan
        impaired = {(e.node, e.side): e.stages for e in plan.impairments if e.stages.stages}
        self.inputs = [
            Port(node.name, antenna, node.tx_full_scale, None, impaired.get((node.name, "tx")))
            for node in network.transmitters
            for antenna in range(node.antennas)
        ]
        self.outputs = tuple(
            Port(node.name, antenna, node.rx_full_scale, None, impaired.get((node.name, "rx")))
            for node in network.receivers
            for antenna in range(node.antennas)
        )
        self._first_input = {p.node: n for n, p in enumerate(self.inputs) if p.antenna == 0}
        self._first_output = {p.node: n for n, p in enumerate(self.outputs) if p.antenna == 0}
        # A tap's sources are the transmitters, the disturbances and then the rotators.
        disturbed = sum(node.antennas for node in network.receivers if node.disturbances)
        self._first_rotator = len(self.inputs) + disturbed
        self._shapes: dict[Shape, int] = {}
        self._columns: dict[str, list[tuple[slice, ArrayLike]]] = defaultdict(list)
        self._rows: dict[str, int] = defaultdict(int)
        self._weights: list[Complexes] = [np.zeros(0, dtype=np.complex128)]

    def tables(self) -> Tables:
        columns = {name: np.zeros(self._rows[table_of(name)], np.int64) for name in self._columns}
        for name, parts in self._columns.items():
            for rows, values in parts:
                columns[name][rows] = values
        weights = np.concatenate(self._weights)
        real, imag, exponent = formats.saturate_gains(weights.real.copy(), weights.imag.copy())
        return Tables.of(**columns, mix_real=real, mix_imag=imag, mix_exponent=exponent)

    def spectra(self) -> Integers:
        filters = [doppler_filter(shape) for shape in self._shapes]
        return np.array(filters, dtype=np.int64).reshape(-1, formats.FILTER_LENGTH)

    def _append(self, counts: Mapping[str, int], **columns: ArrayLike) -> None:
        """Add that many rows to each table. Columns that are left out get zeros."""
        rows = {
            table: slice(self._rows[table], self._rows[table] + n) for table, n in counts.items()
        }
        self._rows.update((table, added.stop) for table, added in rows.items())
        for name, values in columns.items():
            self._columns[name].append((rows[table_of(name)], values))

    def add_link(self, planned: LinkPlan, rows: Rows) -> None:
        link, wiring, (phases, weights) = planned.link, planned.wiring, planned.tracks
        processes = [wiring.placement.processes[index] for index in wiring.process_of.tolist()]
        copies = zip(processes, wiring.process_copy.tolist(), strict=True)
        first_input, rotators = self._first_input[link.source], rows["rotator"]
        first_source = self._first_rotator + rotators.start if rotators else first_input
        (tap, process, _), (tx, rx) = wiring.merged, wiring.antennas(link)
        self._weights.append(weights.initial_weights(link.context.seed))
        self._append(
            {table: len(own) for table, own in rows.items()},
            process_stream=[stream_id("fading", link.stream, *p.name, n) for p, n in copies],
            process_spectrum=[self._spectrum(each.shape) for each in processes],
            process_random_phase=[each.random_phase for each in processes],
            mix_tap=rows["tap"].start + tap,
            mix_process=rows["process"].start + process,
            tap_source=first_source + tx,
            tap_output=self._first_output[link.target] + rx,
            tap_delay=wiring.placement.delays[wiring.tap_of] + planned.latency,
            rotator_input=first_input + np.arange(len(rotators)),
            **phases.initial,
        )

    def _spectrum(self, shape: Shape | None) -> int:
        return CONSTANT if shape is None else self._shapes.setdefault(shape, len(self._shapes))

    def add_receiver(self, node: Node) -> None:
        """Its noise, and for its disturbances an input at each antenna with a steady tap."""
        antennas, rate = np.arange(node.antennas), self._plan.network.sample_rate
        noise = self._plan.noise[node.name].values(-1, 0, 0)
        streams = [stream_id("noise", node.name, antenna) for antenna in range(node.antennas)]
        levels = {name: values[0] for name, values in noise.items()}
        self._append({"noise": node.antennas}, noise_stream=streams, **levels)
        if not node.disturbances:
            return
        from fadeforge.model.network.disturbances import planning  # most scenarios have none

        self._weights.append(np.full(node.antennas, planning.TAP_GAIN, dtype=np.complex128))
        self._append(
            {"process": 1, "mix": node.antennas, "tap": node.antennas},
            process_spectrum=CONSTANT,
            process_spacing=formats.frame_bits(rate),
            mix_tap=self._rows["tap"] + antennas,
            mix_process=self._rows["process"],
            tap_source=len(self.inputs) + antennas,
            tap_output=self._first_output[node.name] + antennas,
            tap_spacing=formats.frame_bits(rate),
        )
        recipe = planning.recipe_for(node.name, node.disturbances, node.rx_gain_db, rate)
        for antenna in range(node.antennas):
            port = Port(f"{node.name}:disturbances", antenna, generator=recipe.model_dump())
            self.inputs.append(port)


def _notes(plan: Plan, rows: list[Rows]) -> dict[str, Any]:
    """What a run reports, since it may have only the Program."""
    links = [
        {
            "name": link.name,
            "from": link.source,
            "to": link.target,
            "role": link.role,
            "gain_db": link.mean_gain_db,
            "drawn": link.channel.drawn,
            "doppler": link.doppler,
            "delay": link.delay,
            "shift": link.shift,
            "band_matters": plan.link(link.name).band_matters or is_resampled(link, plan.network),
            "taps": [own["tap"].start, own["tap"].stop],
            "processes": [own["process"].start, own["process"].stop],
        }
        for link, own in zip(plan.network.links, rows, strict=True)
    ]
    nodes = {
        name: {
            "level_db": node.level_db,
            "level_matters": node.level_matters,
            "rx_gain_db": node.rx_gain_db,
        }
        for name, node in plan.network.nodes.items()
    }
    scenario = plan.network.scenario
    reads_files = files_named(scenario.document, scenario.folder)
    return {
        "links": links,
        "nodes": nodes,
        "band": list(plan.network.band),
        "rules": scenario.rules,
        "tap_budget": plan.request.budget,
        "warnings": list(plan.warnings),
        **({"folder": str(scenario.folder)} if reads_files else {}),  # for a live change
    }
