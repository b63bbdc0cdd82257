"""From the nodes' `clock_offset` to resamplers at their ports, and to shifts of their carriers.

The channel runs in true time. A transmitter whose clock is fast by e has sent (1 + e) n samples by
the true sample n, so its delay shrinks. A receiver takes its sample n at n / (1 + e), so its grows.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any

from fadeforge.model.network.parts import Link, Network, Node
from fadeforge.model.program.clocks import (
    DELAY_FRACTION_BITS,
    FEWEST_TAPS,
    LONGEST_RESERVE,
    Clocks,
    Resampling,
)
from fadeforge.model.program.tables import MAX_DELAY
from fadeforge.model.support.errors import InputError
from fadeforge.model.support.units import format_quantity
from fadeforge.model.support.validation import BadKey

DEFAULT_RESERVE = 1000  # samples: with the usual filter, a core's line is then 1,024
WIDEST_EDGE = 0.48  # of the sample rate

_TRANSITION = 2.1  # the taps that a filter needs, times the share of the rate above the band's edge
_PPM = 10**6


def with_clock_shift(link: Link, nodes: Mapping[str, Node]) -> Link:
    """One oscillator gives a node its sample clock and its carrier."""
    sent, heard = (nodes[name].keys.clock_offset or 0.0 for name in (link.source, link.target))
    if sent == heard or link.carrier is None:
        return link
    shift = link.carrier * (sent - heard) / _PPM
    if abs(shift) > link.context.sample_rate / 2:
        raise InputError(
            f"the clock_offset of {link.source if abs(sent) > abs(heard) else link.target} moves "
            f"the carrier by {format_quantity(shift, 'Hz')}, beyond half the sample rate. Lower "
            "it, or leave `carrier` out to offset only the sample clock."
        )
    return replace(link, clock_shift=shift)


def is_resampled(link: Link, network: Network) -> bool:
    return any(network.nodes[name].keys.clock_offset for name in (link.source, link.target))


def clocks_of(network: Network, shifts: Mapping[str, float]) -> Clocks:
    """`shifts` is by link: how far it ever moves the band, in Hz."""
    if not any(node.keys.clock_offset for node in network.nodes.values()):
        return Clocks()
    return Clocks(
        _side(network, network.transmitters, shifts, receiving=False),
        _side(network, network.receivers, shifts, receiving=True),
    )


def _side(
    network: Network, nodes: Sequence[Node], shifts: Mapping[str, float], receiving: bool
) -> Resampling | None:
    moving = [(node, step) for node in nodes if (step := _step(node, receiving))]
    if not moving:
        return None
    edge = _band_edge(network, moving[0][0])
    if receiving:
        edge = min(edge + max(_shift(network, node, shifts) for node, _ in moving), WIDEST_EDGE)
    taps = max(FEWEST_TAPS, 2 * math.ceil(_TRANSITION / (0.5 - edge) / 2))
    reserves = [(_reserve(network, node), step) for node, step in moving]
    return Resampling(
        taps=taps,
        delay=taps // 2 - 1 + max(reserve * (step < 0) for reserve, step in reserves),
        steps=tuple(_step(node, receiving) for node in nodes for _ in range(node.antennas)),
        growth=max(reserve * (step > 0) for reserve, step in reserves),
    )


def _step(node: Node, receiving: bool) -> int:
    offset = Fraction(node.keys.clock_offset or 0) / _PPM
    return round((offset / (1 + offset) if receiving else -offset) * (1 << DELAY_FRACTION_BITS))


def _reserve(network: Network, node: Node) -> int:
    seconds, rate = node.keys.clock_reserve, network.sample_rate
    if seconds is None:
        return DEFAULT_RESERVE
    samples = math.ceil(seconds * rate - 1e-6)
    if not 1 <= samples <= LONGEST_RESERVE:
        least, most = (format_quantity(count / rate, "s") for count in (1, LONGEST_RESERVE))
        raise BadKey(
            f"nodes.{node.name}.clock_reserve",
            f"at this sample rate it must be from {least} to {most}, which is "
            f"{LONGEST_RESERVE:,} samples.",
        )
    return samples


def _band_edge(network: Network, node: Node) -> float:
    edge = max(map(abs, network.band)) / network.sample_rate
    if edge > WIDEST_EDGE + 1e-9:
        widest = format_quantity(WIDEST_EDGE * network.sample_rate, "Hz")
        raise BadKey(
            f"nodes.{node.name}.clock_offset",
            f"a signal can be resampled only within {widest} of the centre. Narrow `bandwidth`, or "
            "raise the sample rate.",
        )
    return min(edge, WIDEST_EDGE)


def _shift(network: Network, node: Node, shifts: Mapping[str, float]) -> float:
    """How far the links move the band on its way to a node, over the sample rate."""
    arriving = (shifts[link.name] for link in network.arriving[node.name])
    return max(arriving, default=0.0) / network.sample_rate


def clock_warnings(network: Network, clocks: Clocks, shifts: Mapping[str, float]) -> Iterator[str]:
    if not clocks.outputs:
        return
    edge = max(map(abs, network.band)) / network.sample_rate
    passed = min(0.5 - _TRANSITION / clocks.outputs.taps, WIDEST_EDGE)
    fix = "Narrow `bandwidth`, or raise the rate."
    if passed < WIDEST_EDGE:  # only a live change can pass a filter that could have been wider
        fix = "An event in the scenario with this shift, at any time, makes room for it."
    for node in network.receivers:
        if node.keys.clock_offset and edge + _shift(network, node, shifts) > passed + 1e-9:
            widest = format_quantity(passed * network.sample_rate, "Hz")
            yield (
                f"node {node.name}: a frequency shift takes the band's edge beyond {widest}, where "
                f"its clock_offset distorts the signal. {fix}"
            )


def describe_clocks(network: Network, clocks: Clocks) -> Iterator[dict[str, Any]]:
    """Each side of each node whose clock is off, and the sample at which it runs out."""
    for name, side in clocks.sides():
        port = 0
        for node in network.transmitters if name == "inputs" else network.receivers:
            if step := side.steps[port]:
                yield {
                    "node": node.name,
                    "side": "tx" if name == "inputs" else "rx",
                    "offset_ppm": node.keys.clock_offset,
                    "filter_taps": side.taps,
                    "uses": "reserve" if step < 0 else "delay line",
                    "room": side.delay - side.ahead if step < 0 else MAX_DELAY - side.reach(0),
                    "runs_out_at": side.end(port),
                }
            port += node.antennas
