"""Which Program `serve` runs from each sample on, as levels are measured and changes are made.

Each receiver has a clock of its own, and asks for the Program at its own time. So what it hears
does not depend on the order in which the radios' messages came.
"""

import math
from bisect import bisect_right, insort
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fadeforge.model.compiler.compile import compile_plan
from fadeforge.model.compiler.live import Live, LiveChange
from fadeforge.model.compiler.plan import Plan
from fadeforge.model.network.levels import strongest_signal
from fadeforge.model.program import Program
from fadeforge.model.scenario import Scenario
from fadeforge.model.scenario.keys import DEFAULT_LEVEL
from fadeforge.model.support.units import from_db
from fadeforge.runtime.input_check import level_setting
from fadeforge.runtime.inputs import full_scales
from fadeforge.runtime.loading import plan_of
from fadeforge.runtime.remedies import with_settings

_KEPT_VERSIONS = 64  # a receiver that lags by more has its Program made again

_Levels = tuple[tuple[str, float], ...]  # each measured node and its power, in floats


class Version(NamedTuple):
    levels: _Levels
    changes: int  # how many have been made


class Timeline:
    """`check_fit` may refuse the Program that a level or a change brings, from a sample on."""

    def __init__(
        self, scenario: Scenario, check_fit: Callable[[Program, int], None] | None = None
    ) -> None:
        self.scenario, self._check_fit = scenario, check_fit
        self.auto_nodes = [name for name, keys in scenario.nodes.items() if keys.level == "auto"]
        self._levels: list[tuple[int, str, float]] = []  # from a sample on, a node's power
        self._changes: list[tuple[int, Mapping[str, Any]]] = []  # each event, and when it was asked
        self._samples: list[int] = []  # of both, in order
        self._made: dict[Version, tuple[Plan, Live]] = {}

    @property
    def has_changed(self) -> bool:
        return bool(self._samples)

    @property
    def changes(self) -> list[Mapping[str, Any]]:
        return [keys for _, keys in self._changes]

    def version_at(self, sample: float) -> Version:
        levels = {node: power for start, node, power in self._levels if start <= sample}
        changes = bisect_right(self._changes, sample, key=lambda change: change[0])
        return Version(tuple(sorted(levels.items())), changes)

    def next_after(self, sample: int) -> float:
        """The next sample at which the version changes, as far as is known."""
        place = bisect_right(self._samples, sample)
        return self._samples[place] if place < len(self._samples) else math.inf

    def plan(self, version: Version) -> Plan:
        """That of the levels, without the changes."""
        return self._live(version)[0]

    def program(self, version: Version) -> Program:
        """An `snr` brings no noise while the level that it follows from is yet to be measured."""
        plan, live = self._live(version)
        network, program = plan.network, live.program
        if not (awaited := set(self.auto_nodes) - dict(version.levels).keys()):
            return program
        signals = (
            strongest_signal(network, port.node)
            if network.nodes[port.node].keys.snr is not None
            else None
            for port in program.outputs
        )
        is_quiet = [signal is not None and signal.source in awaited for signal in signals]
        mantissas = np.where(is_quiet, 0, program.tables.noise_mantissa)
        return replace(program, tables=replace(program.tables, noise_mantissa=mantissas))

    def set_level(self, sample: int, node: str, power: float) -> None:
        """From a sample that no receiver of the node has reached. A refusal changes nothing."""
        levels = dict(self.version_at(math.inf).levels) | {node: power}
        _, live = self._live(Version(tuple(sorted(levels.items())), len(self._changes)))
        if self._check_fit:
            self._check_fit(live.program, sample)
        insort(self._levels, (sample, node, power))
        insort(self._samples, sample)

    def change(self, sample: int, keys: Mapping[str, Any]) -> LiveChange:
        """Add an event, at a sample that no receiver has reached. A refusal changes nothing."""
        latest = self.version_at(math.inf)
        plan, before = self._live(latest)
        change = (live := before.copy()).set(sample, keys)
        if self._check_fit:
            self._check_fit(change.program, sample)
        self._changes.append((sample, keys))
        insort(self._samples, sample)
        self._keep(latest._replace(changes=len(self._changes)), plan, live)
        return change

    def _live(self, version: Version) -> tuple[Plan, Live]:
        if version not in self._made:
            done = version.changes - 1
            if earlier := self._made.get(version._replace(changes=done)):
                plan, live = earlier[0], earlier[1].copy()
            else:
                plan, done = plan_of(self._with_levels(dict(version.levels))), 0
                live = Live(compile_plan(plan), plan)
            for sample, keys in self._changes[done : version.changes]:
                live.set(sample, keys)
            self._keep(version, plan, live)
        return self._made[version]

    def _keep(self, version: Version, plan: Plan, live: Live) -> None:
        self._made[version] = plan, live
        if len(self._made) > _KEPT_VERSIONS:
            del self._made[next(iter(self._made))]

    def _with_levels(self, powers: Mapping[str, float]) -> Scenario:
        settings, scales = dict[str, str](), full_scales(self.scenario)
        for node in self.auto_nodes:
            power = powers.get(node, from_db(DEFAULT_LEVEL) * scales[node] ** 2)
            settings |= level_setting(node, power, scales[node])
        return with_settings(self.scenario, settings)
