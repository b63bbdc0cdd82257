"""Events that are added while a run goes on."""

import copy
import os
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from fadeforge.model.compiler.compile import compile_plan, timed_cues
from fadeforge.model.compiler.evaluator import LinkEvaluator
from fadeforge.model.compiler.layout import TapLayout
from fadeforge.model.compiler.link_plan import LinkPlan, lay_out, plan_link
from fadeforge.model.compiler.plan import Plan, make_plan, on_one_latency
from fadeforge.model.compiler.rates import DopplerRates
from fadeforge.model.compiler.timed_cues import TimedCues
from fadeforge.model.network.events import Event, EventReader
from fadeforge.model.program import Program
from fadeforge.model.scenario import Scenario
from fadeforge.model.scenario.overrides import read_value
from fadeforge.model.scenario.scenario import files_named, plain
from fadeforge.model.support.errors import ChannelWarning, InputError
from fadeforge.model.support.validation import BadKey


@dataclass(frozen=True, eq=False)
class LiveChange:
    """A live change, as it was made."""

    event: Event
    program: Program  # to run from `sample` on
    relaunch: bool  # it needs other rows or sizes, so that a running executor cannot take it

    @property
    def frame(self) -> int:
        return self.event.frame

    @property
    def last_frame(self) -> int:
        """Where its ramp ends."""
        return self.event.frame + self.event.ramp

    @property
    def sample(self) -> int:
        return self.frame * self.program.frame

    @property
    def time(self) -> float:
        return self.sample / self.program.sample_rate

    def describe(self) -> dict[str, Any]:
        return self.event.describe(self.program.sample_rate)

    def __repr__(self) -> str:
        return f"Change(sample={self.sample}, time={self.time:g}, set={self.event.keys.settings})"


class Live:
    """Gives a new Program for each change, and leaves the earlier ones as they were.

    `past` is that of another Live of the same run, for a process that takes a board over.
    """

    def __init__(
        self, program: Program, plan: Plan | None = None, past: Iterable[Mapping[str, Any]] = ()
    ) -> None:
        self.program, self._plan = program, plan
        self.past: list[dict[str, Any]] = []
        for keys in past:
            self.set(0, keys, in_place=True)

    def copy(self) -> "Live":
        """To try a change on."""
        other = copy.copy(self)
        other.past = list(self.past)
        return other

    def set(self, earliest: int, keys: Mapping[str, Any], in_place: bool = False) -> LiveChange:
        """`keys` are an event's, and `at` defaults to the sample `earliest`.

        With `in_place`, the change must fit the rows that the Program has.
        """
        rate = self.program.sample_rate
        table = plain({"at": earliest / rate} | {k: v for k, v in keys.items() if v is not None})
        plan = self._plan = self._plan or plan_behind(self.program)
        event = self._reader.read(table)
        if event.frame * self.program.frame < earliest:
            raise BadKey(
                "at",
                f"{event.keys.at:g} s is past: the run is at {earliest / rate:g} s. Leave `at` out "
                "for the next frame.",
            )
        noise = {name: plan.noise[name].with_events(plan.network, [event]) for name in event.nodes}
        plan = replace(plan, noise={**plan.noise, **noise})
        changed = [_on_same_rows(plan.link(name), event, in_place) for name in event.links]
        if all(changed):
            plan = replace(plan, links=_with_links(plan, filter(None, changed)))
            program = replace(self.program, cues=self._cues(plan, event, earliest))
            for text in plan.clock_warnings:
                if text not in self._plan.clock_warnings:
                    warnings.warn(text, ChannelWarning, stacklevel=2)
        elif in_place:
            raise InputError(
                "this change needs taps that the running Program does not have. To reserve them, "
                "give the scenario an event with this delay or model, and load it again."
            )
        else:
            plan = _on_new_rows(plan, event, earliest // self.program.frame)
            program = compile_plan(plan).reseeded(self.program.seed)
            program = replace(program, noise_seed=self.program.noise_seed)
        relaunch = not all(changed) or program.min_spacing < self.program.min_spacing
        # A saved Program's delay lines may be only as long as the cues that were saved need.
        if not (relaunch or in_place):
            relaunch = bool(np.any(program.longest_delays() > self.program.longest_delays()))
        self.program, self._plan = program, plan
        self.past.append(table)
        return LiveChange(event, program, relaunch)

    @cached_property
    def _reader(self) -> EventReader:
        assert self._plan
        return EventReader(self._plan.network)

    def _cues(self, plan: Plan, event: Event, earliest: int) -> TimedCues:
        running, now = self.program.cues, -(-earliest // self.program.frame)
        whole = dict(running.whole) if isinstance(running, TimedCues) else {}
        names = [(link, kind) for link in event.links for kind in ("phases", "weights")]
        for name in (*names, *((node, "noise") for node in event.nodes)):
            whole[name] = (
                *(frame for frame in whole.get(name, ()) if frame > now),
                now,
                event.frame,
            )
        return replace(timed_cues(plan, self.program.seed), whole=whole, as_compiled=False)


def _on_same_rows(planned: LinkPlan, event: Event, keep_rotator: bool) -> LinkPlan | None:
    """None if the event needs other taps, or a rotator that the link may gain and lacks."""
    before, rates, layout = planned.timeline, planned.rates, planned.layout
    timeline, keys = before.with_events([event]), event.keys
    if keys.delay is not None or keys.changes_model or timeline.variants != before.variants:
        layout = TapLayout(timeline, layout.since)
        if not layout.has_rows_of(planned.layout):
            return None
    if not (before.changes and keys.settings.keys() == {"gain"}):
        rotator = planned.has_rotator or (False if keep_rotator else None)
        rates = DopplerRates(LinkEvaluator(timeline, layout), rotator)
    changed = plan_link(timeline, planned.at_rest, rates, planned.latency)
    return changed if changed.has_rotator == planned.has_rotator else None


def _on_new_rows(plan: Plan, event: Event, since: int) -> Plan:
    """Only what is heard from the frame `since` on keeps its taps."""
    changed = []
    for planned in map(plan.link, event.links):
        timeline, at_rest = planned.timeline.with_events([event]), planned.at_rest
        changed.append(
            plan_link(timeline, at_rest, lay_out(timeline, at_rest, since), plan.latency)
        )
    links, latency = on_one_latency(_with_links(plan, changed), plan.latency)
    after = replace(plan, links=links, latency=latency)
    news = [text for text in after.warnings if text not in plan.warnings]
    if latency > plan.latency:
        news.append(
            f"This change needs more look-ahead, so the latency of every link grows from "
            f"{plan.total_latency} to {after.total_latency} samples. An event in the scenario with "
            "the same keys, at any time, reserves it from the start."
        )
    for text in news:
        warnings.warn(text, ChannelWarning, stacklevel=3)
    return after


def _with_links(plan: Plan, changed: Iterable[LinkPlan]) -> tuple[LinkPlan, ...]:
    by_name = {planned.link.name: planned for planned in changed}
    return tuple(by_name.get(planned.link.name, planned) for planned in plan.links)


def _scenario_folder(program: Program) -> Path:
    """Where the files that a Program's scenario names are: still there, beside it, or here."""
    noted = program.notes.get("folder")
    folders = [Path(noted) if isinstance(noted, str) else None, program.saved_in, Path.cwd()]
    return max(filter(None, folders), key=lambda each: len(files_named(program.scenario, each)))


def _noted_rules(program: Program) -> int:
    """The revision of the planning rules that made it. The first release noted none."""
    noted = program.notes.get("rules")
    return noted if isinstance(noted, int) else 1


def recipe_of(program: Program) -> dict[str, Any]:
    """All that `planned_again` needs to make this Program, as JSON data."""
    return {
        "scenario": program.scenario,
        "seed": program.seed,
        "folder": os.path.abspath(_scenario_folder(program)),
        "rules": _noted_rules(program),
        "tap_budget": program.notes.get("tap_budget"),
    }


def planned_again(recipe: Mapping[str, Any]) -> tuple[Program, Plan]:
    """The first release's records of boards have no rules and no budget."""
    folder, rules = Path(recipe["folder"]), recipe.get("rules", 1)
    scenario = Scenario.from_document(recipe["scenario"], folder=folder, rules=rules)
    plan = make_plan(scenario, recipe.get("tap_budget"))
    return compile_plan(plan).reseeded(recipe["seed"]), plan


def plan_behind(program: Program) -> Plan:
    """A Program holds only integers, so a change in physical units starts from its scenario."""
    try:
        again, plan = planned_again(recipe_of(program))
    except InputError as error:
        raise InputError(
            f"a live change plans the Program's scenario again, and that failed: {error} Put the "
            "files that it names beside the saved Program, or load the scenario in its place."
        ) from None
    ours, theirs = (each.tables_before(0).columns().values() for each in (again, program))
    if again.clocks != program.clocks or not all(map(np.array_equal, ours, theirs)):
        raise InputError(
            "this Program's scenario now plans to other tables, so a live change cannot be worked "
            "out for it. Load the scenario, or save the Program again."
        )
    return plan


def read_settings(settings: Iterable[str]) -> dict[str, Any]:
    """An event's keys from `KEY=VALUE` words."""
    keys = {}
    for setting in settings:
        key, _, text = (part.strip() for part in setting.partition("="))
        if not key or not text:
            raise InputError(f'"{setting[:100]}": expected KEY=VALUE, as in link=a:b gain=-20dB.')
        if key in keys:
            raise InputError(f'"{key}" is there twice. Keep one.')
        keys[key] = read_value(text, key)
    return keys
