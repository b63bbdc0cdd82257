"""A whole sounding: which probes are sent, for how long, and all that they show."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from fadeforge.model.compiler.plan import Plan
from fadeforge.model.network import Node
from fadeforge.model.program import Port, Program
from fadeforge.model.program.cues import CueList
from fadeforge.model.program.executor import Launch
from fadeforge.model.support.errors import InputError
from fadeforge.model.support.units import format_quantity
from fadeforge.sounder import between_links, receiver_checks
from fadeforge.sounder.bench import RadioBench, with_ideal_radios
from fadeforge.sounder.between_links import Fingerprint, fingerprint
from fadeforge.sounder.checks import (
    FALSE_ALARM_RATE,
    Check,
    CheckVerdict,
    Judge,
    longer_run,
    overall,
)
from fadeforge.sounder.clock_checks import clock_checks
from fadeforge.sounder.delay_checks import GAIN, delay_checks
from fadeforge.sounder.doppler_checks import Scattering, doppler_checks, scattering_function
from fadeforge.sounder.envelope_checks import envelope_checks, independent_looks
from fadeforge.sounder.probe import Probe, without_noise
from fadeforge.sounder.pulse_trains import (
    MOST_TRAINS,
    PULSES,
    TrainRecorder,
    group_by_pace,
    ports_of,
)
from fadeforge.sounder.radio_checks import radio_checks
from fadeforge.sounder.spatial_checks import spatial_checks
from fadeforge.sounder.theory import ChannelTheory, channels_of

FEWEST_TRAINS = 16  # with fewer, their scatter says too little about the error

_CHECKS_A_LINK, _CHECKS_A_RECEIVER = 19, 8  # at most; they share the false-alarm rate equally
_FIRST_TRAINS = 96
_SPARE = 1.25  # on the length that a few channels call for, so that most of the others conclude
_STILL_TRAINS = 32  # for links that do not move
_BLOCKS = 128  # of noise, and twice as many under load
_MOST_GAINS = 1 << 27  # that a recorder stores, at four bytes each
_MOST_ROUNDING = 0.03  # of a link's rms


@dataclass(frozen=True, eq=False)
class LinkResult:
    """The checks of one channel, and the length of the run behind them."""

    channel: ChannelTheory
    checks: list[Check]
    trains: int = 0
    duration: float = 0.0  # seconds of the channel
    redrawn: bool = False  # each train had a seed of its own
    scattering: Scattering | None = None


@dataclass(frozen=True, eq=False)
class SoundingResults:
    links: list[LinkResult] = field(default_factory=list)
    receivers: dict[str, list[Check]] = field(default_factory=dict)
    radios: dict[str, list[Check]] = field(default_factory=dict)  # by node and side
    notes: list[str] = field(default_factory=list)
    samples: int = 0  # that were sent
    false_alarm_rate: float = FALSE_ALARM_RATE

    @property
    def verdict(self) -> CheckVerdict:
        return overall(self.checks)

    @property
    def checks(self) -> list[Check]:
        groups = [*(link.checks for link in self.links), *self.receivers.values()]
        groups += self.radios.values()
        return [check for group in groups for check in group]


def measure(
    plan: Plan,
    program: Program,
    launch: Launch,
    *,
    links: Sequence[str] = (),
    trains: int | None = None,
    advance: Callable[[], None] = lambda: None,
) -> SoundingResults:
    """Compare `program` with the plan's theory. `advance` is called after each train.

    With `links`, only those and their receivers are sounded. With `trains`, the length is fixed.
    """
    if trains is not None and not FEWEST_TRAINS <= trains <= MOST_TRAINS:
        raise InputError(f"trains: there must be {FEWEST_TRAINS} to {MOST_TRAINS:,}, not {trains}.")
    _check_ports(plan, program)
    probe = Probe(launch, advance)
    try:
        return _Sounder(plan, program, probe, links, trains).run()
    finally:
        probe.close()


def _check_ports(plan: Plan, program: Program) -> None:
    network = plan.network
    if program.sample_rate != network.sample_rate:
        rates = (format_quantity(each.sample_rate, "S/s") for each in (program, network))
        raise InputError(
            "the Program runs at {}, and the scenario at {}. Give the scenario that it was "
            "saved from.".format(*rates)
        )

    def require(kind: str, ports: Sequence[Port], nodes: Sequence[Node]) -> None:
        for node in nodes:
            if (count := len(ports_of(ports, node.name))) != node.antennas:
                raise InputError(
                    f"the Program has {count} {kind} for {node.name}, and the scenario "
                    f"{node.antennas}. Give the scenario that it was saved from."
                )

    require("inputs", program.inputs, network.transmitters)
    require("outputs", program.outputs, network.receivers)


class _Sounder:
    def __init__(
        self, plan: Plan, program: Program, probe: Probe, links: Sequence[str], trains: int | None
    ) -> None:
        self.network, self.probe, self.trains = plan.network, probe, trains
        self.notes: list[str] = []
        if plan.changes:
            program = replace(program, cues=CueList())
            if plan.events:
                self.notes.append("The channel is measured as it stands before its events.")
        self.plan, self.program = plan, with_ideal_radios(program)
        self.quiet = without_noise(self.program)
        self.every_channel = channels_of(plan)
        wanted = [self.network.link(name) for name in links]
        ends = {(link.source, link.target) for link in wanted}
        self.channels = [r for r in self.every_channel if not ends or (r.source, r.target) in ends]
        targets = {link.target for link in wanted}
        self.nodes = [n for n in self.network.receivers if not targets or n.name in targets]
        sources = {link.source for link in wanted}
        senders = [n for n in self.network.transmitters if not sources or n.name in sources]
        self.benches = [RadioBench(probe, program, node, "tx") for node in senders]
        self.benches += [RadioBench(probe, program, node, "rx") for node in self.nodes]
        checks = _CHECKS_A_LINK * len(self.channels) + _CHECKS_A_RECEIVER * len(self.nodes)
        checks += sum(bench.has("phase_noise") for bench in self.benches)  # chance spares the rest
        self.risk = FALSE_ALARM_RATE / max(checks, 1)
        self.fingerprints: dict[str, Fingerprint] = {}
        self.looks: dict[str, float] = {}
        self.connections: set[tuple[str, str]] = set()
        self.pulsed: set[str] = set()
        self.redraws = False

    def run(self) -> SoundingResults:
        results: dict[str, LinkResult] = {}
        for group in group_by_pace([channel for channel in self.channels if not channel.changes]):
            results |= {result.channel.name: result for result in self._sound_together(group)}
        for channel in self.channels:
            if channel.changes:
                reason = "it moves, is shadowed or changes state, so no one theory holds for long"
                check = Judge(channel.name, self.risk).undecided(GAIN, reason)
                results[channel.name] = LinkResult(channel, [check])
        for check in (
            *between_links.independence_checks(list(self.fingerprints.values()), self.risk),
            *between_links.reciprocity_checks(self.fingerprints, self.risk),
        ):
            results[check.subject].checks.append(check)
        receivers: dict[str, list[Check]] = {node.name: [] for node in self.nodes}
        for check in (*self._noise(), *self._interference(), *self._clipping()):
            receivers[check.subject].append(check)
        links = [results[channel.name] for channel in self.channels]
        radios = dict(self._radios())
        if radios:
            self.notes.append("Links are measured between ideal radios, and each radio alone.")
        return SoundingResults(links, receivers, radios, self.notes, self.probe.samples)

    def _radios(self) -> Iterator[tuple[str, list[Check]]]:
        for bench in self.benches:
            judge = Judge(f"{bench.node.name} ({bench.side})", self.risk)
            checks = [
                *radio_checks(judge, bench, self.network),
                *clock_checks(judge, bench, self.plan),
            ]
            if checks:
                yield judge.subject, checks

    def _sound_together(self, channels: Sequence[ChannelTheory]) -> list[LinkResult]:
        recorder = TrainRecorder(self.probe, self.quiet, channels)
        taps = max(self.quiet.tables.taps, 1)
        longest = self.trains or min(MOST_TRAINS, max(_FIRST_TRAINS, _MOST_GAINS // PULSES // taps))
        moves = any(channel.fading.any() or channel.span[1] for channel in channels)
        wanted = self.trains or (_FIRST_TRAINS if moves else _STILL_TRAINS)
        results: dict[str, LinkResult] = {}

        def judge(some: Sequence[ChannelTheory], trains: int) -> int:
            """Check these channels on so many trains. Returns the number that they call for."""
            recorder.extend(trains)
            results.update({channel.name: self._judge(recorder, channel) for channel in some})
            checks = (check for channel in some for check in results[channel.name].checks)
            # Where trains cost more than judging does, small steps avoid going too far.
            most = longest if len(some) == len(channels) else min(longest, trains * 4 // 3)
            return longer_run(checks, trains, most)

        # The length is found on a few channels, since the links of a mesh are much alike.
        pilots = channels[:: max(1, len(channels) // 8)]
        while wanted > recorder.trains:
            wanted = judge(pilots, wanted)
        waiting = [channel for channel in channels if channel.name not in results]
        wanted = min(longest, round(wanted * _SPARE))
        while waiting:
            wanted = judge(waiting, wanted)
            waiting = [
                channel
                for channel in waiting
                if longer_run(results[channel.name].checks, recorder.trains, longest)
                > recorder.trains
            ]
        self.redraws |= recorder.redraws
        self.connections |= recorder.connections()
        self.pulsed |= {channel.source for channel in channels}
        return list(results.values())

    def _judge(self, recorder: TrainRecorder, channel: ChannelTheory) -> LinkResult:
        judge, heard = Judge(channel.name, self.risk), recorder.responses(channel)
        length = recorder.trains, recorder.duration, recorder.redraws
        if heard.rounding > _MOST_ROUNDING:
            reason = f"a pulse comes out too near one LSB. Raise nodes.{channel.target}.rx_gain"
            return LinkResult(channel, [judge.undecided(GAIN, reason)], *length)
        checks = [
            *delay_checks(judge, heard),
            *spatial_checks(judge, heard),
            *doppler_checks(judge, heard),
            *envelope_checks(judge, heard),
        ]
        if len(self.channels) > 1 or channel.interferes:
            self.fingerprints[channel.name] = fingerprint(heard, len(self.channels))
            self.looks[channel.name] = independent_looks(heard)
        spreads = channel.span[1] > 0 and len(heard.lags) > 1
        return LinkResult(channel, checks, *length, scattering_function(heard) if spreads else None)

    def _judges(self) -> Iterator[tuple[Judge, Node, list[int]]]:
        for node in self.nodes:
            yield Judge(node.name, self.risk), node, ports_of(self.program.outputs, node.name)

    def _blocks(self, usual: int) -> int:
        return min(usual, 2 * self.trains) if self.trains else usual

    def _noise(self) -> Iterator[Check]:
        samples = receiver_checks.listen(self.probe, self.program, self._blocks(_BLOCKS))
        coherence, count = receiver_checks.noise_coherence(samples)
        for judge, node, ports in self._judges():
            rate = self.program.sample_rate
            yield from receiver_checks.noise_checks(judge, node, samples[ports], rate)
            if node.noise_power:
                yield receiver_checks.noise_independence(judge, coherence, ports, count)
            if node.disturbances:
                yield self._disturbances(judge, node)

    def _disturbances(self, judge: Judge, node: Node) -> Check:
        powers: list[np.ndarray] = []
        wanted = self._blocks(_BLOCKS // 2)
        while wanted > len(powers):
            for number in range(len(powers), wanted):
                powers.append(
                    receiver_checks.disturbance_powers(self.probe, self.quiet, node, number)
                )
                self.probe.advance()
            check = receiver_checks.disturbance_check(judge, np.array(powers))
            wanted = longer_run([check], wanted, self._blocks(MOST_TRAINS))
        return check

    def _arriving(self, node: Node) -> list[ChannelTheory]:
        return [channel for channel in self.every_channel if channel.target == node.name]

    def _interference(self) -> Iterator[Check]:
        for judge, node, _ in self._judges():
            arriving = self._arriving(node)
            names = [channel.name for channel in arriving if channel.interferes]
            if names and all(name in self.fingerprints for name in names):
                fingerprints = [self.fingerprints[name] for name in names]
                fading = [
                    self.looks[each.channel.name]
                    for each in fingerprints
                    if each.channel.fading.any()
                ]
                looks = min(*fading, fingerprints[0].band_power.shape[1]) if fading else 4.0
                yield receiver_checks.interference_check(judge, self.network, fingerprints, looks)
            if unlinked := self.pulsed - {channel.source for channel in arriving}:
                heard = sorted(name for name in unlinked if (name, node.name) in self.connections)
                note = f"it hears {', '.join(heard)}" if heard else ""
                yield judge.exact(receiver_checks.ISOLATION, len(heard), 0.5, note)

    def _clipping(self) -> Iterator[Check]:
        levels, peaks = receiver_checks.load_levels(self.network), None
        for judge, node, ports in self._judges():
            arriving = [channel for channel in self._arriving(node) if channel.source in levels]
            if not arriving or any(channel.changes for channel in arriving):
                continue
            if peaks is None:
                blocks = self._blocks(2 * _BLOCKS)
                redraw = self.redraws or not all(channel.ergodic for channel in self.every_channel)
                peaks = receiver_checks.peaks_under_load(
                    self.probe, self.program, levels, blocks, redraw
                )
            yield receiver_checks.clipping_check(judge, node, arriving, levels, peaks[ports])
