"""A plan's pictures: the network, and what is true beside what is planned."""

from collections.abc import Mapping, Sequence
from itertools import product

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch
from matplotlib.ticker import MaxNLocator

from fadeforge.model.compiler.link_plan import LinkPlan
from fadeforge.model.compiler.plan import Plan
from fadeforge.model.describe.curves import Curves
from fadeforge.model.describe.tradeoffs import Tradeoff
from fadeforge.model.describe.verdicts import SAFE_DB, ReceiverVerdict
from fadeforge.model.network import Network, Node
from fadeforge.reports.drawing import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    PURPLE,
    RED,
    Picture,
    decibels,
    drawn,
    log_scale,
    printable,
    with_prefix,
)

_ROLES = {"signal": BLUE, "interference": RED, "both": GREEN}
_MOST_ARROWS = 30
_DEPTH_DB = 45
_LONGEST_BAR_DB = 4


def _places(network: Network) -> tuple[np.ndarray, bool]:
    """[node, (x, y)] within a unit circle or square, and whether that is a map."""
    positions = [node.position for node in network.nodes.values()]
    if all(position is not None for position in positions) and len(positions) > 1:
        places = np.array(positions)[:, :2]
        places -= (places.max(axis=0) + places.min(axis=0)) / 2
        places /= np.abs(places).max() or 1.0
        gaps = np.linalg.norm(places[:, None] - places, axis=2) + np.eye(len(places))
        if gaps.min() > 0.1:  # any closer, and their names would overlap
            return places, True
    angles = np.pi - 2 * np.pi * np.arange(len(positions)) / len(positions)
    return np.stack([np.cos(angles), np.sin(angles)], axis=1), False


def network_picture(plan: Plan) -> Picture:
    places, is_map = _places(plan.network)
    place = dict(zip(plan.network.nodes, places, strict=True))
    few = len(plan.links) <= _MOST_ARROWS
    caption = "Nodes stand at their positions at time 0. " if is_map else ""
    caption += "Each link shows its taps." if few else "A darker line is a stronger link."
    picture = Picture("Network", caption=caption)
    tall = max(0.25, float(np.abs(places[:, 1]).max())) + 0.3
    with drawn(picture, size=(5.4, 5.4 * tall / 1.5)) as axes:
        axes.set(xlim=(-1.5, 1.5), ylim=(-tall, tall), aspect="equal")
        axes.set_axis_off()
        if few:
            _arrows(axes, plan, place)
        else:
            levels = decibels([plan.network.received_power(each.link) for each in plan.links])
            strength = np.clip(1 + (levels - levels.max()) / 50, 0.15, 1)
            lines = LineCollection(
                [(place[each.link.source], place[each.link.target]) for each in plan.links],
                colors=[_colour(each) for each in plan.links],
                alpha=strength * min(0.7, 3.5 / len(plan.links) ** 0.5),
                linewidths=0.7,
            )
            axes.add_collection(lines)
        for name, node in plan.network.nodes.items():
            box = {"boxstyle": "round,pad=0.35", "facecolor": "white", "edgecolor": INK}
            label = _label(node)
            size = 9 if len(place) <= 12 else 7 if len(place) <= 40 else 4
            x, y = place[name]
            axes.text(x, y, label, ha="center", va="center", bbox=box, fontsize=size, zorder=5)
        kinds = {"dropped" if p.reduction.dropped else p.link.role: _colour(p) for p in plan.links}
        keys = [Line2D([], [], color=colour, label=kind) for kind, colour in kinds.items()]
        axes.legend(handles=keys, loc="lower center", ncols=4, borderaxespad=0)
    return picture


def _colour(planned: LinkPlan) -> str:
    return GREY if planned.reduction.dropped else _ROLES[planned.link.role]


def _label(node: Node) -> str:
    return printable(node.name) + (f" ×{node.antennas}" if node.antennas > 1 else "")


def _clearance(node: Node, direction: np.ndarray) -> float:
    """Points from a node's centre to just outside its box."""
    half = np.array([2.9 * len(_label(node)) + 4, 8])
    return float(3 + np.linalg.norm(direction) / np.max(np.abs(direction) / half))


def _arrows(axes: Axes, plan: Plan, place: Mapping[str, np.ndarray]) -> None:
    bends: dict[tuple[str, str], float] = {}
    for planned in plan.links:
        ends = planned.link.source, planned.link.target
        bend = bends[ends] = bends.get(ends, -0.04) + 0.14
        start, end = (place[name] for name in ends)
        arrow = FancyArrowPatch(
            tuple(start),
            tuple(end),
            connectionstyle=f"arc3,rad={bend}",
            arrowstyle="-|>",
            mutation_scale=11,
            shrinkA=_clearance(plan.network.nodes[ends[0]], end - start),
            shrinkB=_clearance(plan.network.nodes[ends[1]], end - start),
            color=_colour(planned),
        )
        axes.add_patch(arrow)
        (across, up), share = end - start, 0.38  # short of the middle, where links cross
        x, y = (
            start + share * (end - start) + 2 * share * (1 - share) * bend * np.array([up, -across])
        )
        box = {"boxstyle": "round,pad=0.12", "facecolor": "white", "edgecolor": "none"}
        axes.text(x, y, str(planned.taps), ha="center", va="center", bbox=box, fontsize=8)


def taps_picture(plan: Plan, planned: LinkPlan) -> Picture:
    link, rate = planned.link, plan.network.sample_rate
    paths = [path for path in link.profile.paths if path.power > 0]
    true_delays = np.array([link.delay + path.delay for path in paths])
    true = decibels([path.power / link.profile.power for path in paths])
    taps = [tap for tap in planned.describe_taps() if tap["power"] > 0]
    pair = [(tap.get("tx"), tap.get("rx")) for tap in taps]
    taps = [tap for tap, own in zip(taps, pair, strict=True) if own == pair[0]]
    delays = np.array([(tap["delay_samples"] - plan.latency) / rate for tap in taps])
    powers = decibels([tap["power"] for tap in taps])
    label, scale = with_prefix("Delay", "s", np.concatenate([true_delays, delays]))
    both = np.concatenate([true, powers])
    floor = max(both.min() - 5, both.max() - _DEPTH_DB)

    caption = "Of the first antenna pair." if link.coupling.steady.size > 1 else ""
    picture = Picture("True paths and planned taps", caption=caption)
    with drawn(picture) as axes:
        axes.vlines(true_delays * scale, floor, true, color=GREY, linewidth=0.8)
        axes.plot(true_delays * scale, true, "o", color=INK, label="true")
        axes.vlines(delays * scale, floor, powers, color=BLUE, linewidth=1.5, alpha=0.45)
        axes.plot(delays * scale, powers, "s", color=BLUE, mfc="none", ms=5, label="planned")
        axes.set(xlabel=label, ylabel="Share of the power, dB", ylim=(floor, both.max() + 3))
        axes.legend(loc="upper right")
    return picture


def curves_picture(curves: Curves) -> Picture:
    name, _, unit = curves.x_label.rpartition(", ")
    label, scale = with_prefix(name, unit, curves.true[0]) if name else (curves.x_label, 1.0)
    picture = Picture(curves.title)
    with drawn(picture) as axes:
        axes.plot(curves.true[0] * scale, curves.true[1], color=INK, label="true")
        x, y = curves.planned
        axes.plot(x * scale, y, "--", color=BLUE, linewidth=1.8, label="planned")
        if curves.log_y:
            axes.set_yscale("log")
            log_scale(axes)
        else:
            axes.set_ylim(0, 1.05)
        if np.ptp(np.concatenate([curves.true[0], x])) < 1e-3:  # a channel that does not fade
            axes.set_xlim(curves.true[0].mean() * scale - 1, curves.true[0].mean() * scale + 1)
        axes.set(xlabel=label, ylabel=curves.y_label)
        axes.legend()
    return picture


def verdicts_picture(verdicts: Sequence[ReceiverVerdict]) -> Picture:
    caption = f"Safe is within {SAFE_DB:g} dB. A bar to the left flatters the receiver."
    picture = Picture("Which receivers it is safe for", caption=caption)
    with drawn(picture) as axes:
        axes.axvspan(-SAFE_DB, SAFE_DB, color=GREEN, alpha=0.1, linewidth=0)
        for row, verdict in enumerate(verdicts):
            length = np.clip(verdict.error_db, -_LONGEST_BAR_DB, _LONGEST_BAR_DB)
            axes.barh(-row, length, height=0.3, color=GREEN if verdict.safe else RED)
            words = f"{verdict.receiver}: {verdict.words}"
            axes.text(0, 0.2 - row, words, ha="center", va="bottom", fontsize=7)
        axes.set(xlim=(-_LONGEST_BAR_DB, _LONGEST_BAR_DB), ylim=(0.6 - len(verdicts), 0.8))
        axes.set(xlabel="Error in the SNR that it needs, dB", yticks=[])
        axes.spines["left"].set_visible(False)
        _, bottom, _, height = axes.get_position().bounds
        axes.set_position((0.04, bottom, 0.92, height))  # the words need the y axis's room
    return picture


def allocations_picture(errors: Mapping[str, tuple[Sequence[float], Sequence[float]]]) -> Picture:
    """`errors` has each line's widths in Hz, and its errors there."""
    caption = f"The shaded errors are within {SAFE_DB:g} dB. A negative one flatters the receiver."
    picture = Picture("Coded OFDM on part of the band", caption=caption)
    with drawn(picture) as axes:
        axes.axhspan(-SAFE_DB, SAFE_DB, color=GREEN, alpha=0.1, linewidth=0)
        styles = product((BLUE, ORANGE), ("o-", "s--"))
        for (label, (widths, values)), (colour, line) in zip(errors.items(), styles, strict=True):
            name, scale = with_prefix("Allocation", "Hz", widths)
            axes.semilogx(np.multiply(widths, scale), values, line, color=colour, label=label)
            axes.set_xticks(np.multiply(widths, scale), [f"{w * scale:.3g}" for w in widths])
            axes.set(xlabel=name, ylabel="Error in the SNR needed, dB")
        axes.minorticks_off()
        axes.margins(y=0.15)
        axes.legend(fontsize=7, labelspacing=0.2)
    return picture


def tradeoff_picture(title: str, errors: Mapping[str, Tradeoff], own: tuple[int, float]) -> Picture:
    """`own` is the plan's taps and error."""
    picture = Picture(title)
    with drawn(picture) as axes:
        styles = zip((BLUE, ORANGE, GREEN, PURPLE, RED), "os^vD", strict=True)
        for (method, points), (colour, marker) in zip(errors.items(), styles, strict=False):
            if points:
                axes.plot(*np.transpose(points), marker=marker, color=colour, ms=4, label=method)
        axes.plot(*own, "*", color=INK, markersize=10, label="this plan", clip_on=False)
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        axes.set(xlabel="Taps", ylabel="Worst fitted error, dB")
        axes.set_ylim(0, max(0.1, axes.get_ylim()[1]))
        axes.legend(loc="upper right", labelspacing=0.25)
    return picture
