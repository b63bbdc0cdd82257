"""Powers, gains and noise, mapped onto full scale.

There is one reference: 0 dBFS at a receiver, before its gain, is `full_scale_power`. A node's
`level` stands for its `power`; a node with no `power` transmits on that same reference.
"""

import math
from dataclasses import replace

from fadeforge.model.network.parts import Link, Network, Node
from fadeforge.model.program.formats import MAX_GAIN
from fadeforge.model.scenario import Scenario
from fadeforge.model.support.units import from_db, to_db
from fadeforge.model.support.validation import BadKey

THERMAL_NOISE = to_db(1.380649e-23 * 290 * 1e3)  # dBm in 1 Hz at 290 K
AUTO_LEVEL = -20.0  # dBFS; Gaussian samples through Rayleigh fading then clip 1 time in a million
SHADOWING_ALLOWANCE = 12.0  # dB
FADING_CREST = 3.3  # over its rms; a Rayleigh gain passes it 2 times in 100,000


def set_levels(network: Network) -> Network:
    """Fill in each link's gain, and each node's receive gain and noise."""
    links = tuple(replace(link, ends_gain_db=_scale_db(network, link)) for link in network.links)
    network = replace(network, links=links)
    nodes, relied_on = dict(network.nodes), set()
    warnings = list(network.warnings)
    for name, node in network.nodes.items():
        arriving = network.arriving[name]
        noise = noise_power(network, node)
        automatic = node.keys.rx_gain == "auto" or (
            node.keys.rx_gain is None and any(link.path_loss for link in arriving)
        )
        node = _with_disturbances(network, node, noise)
        gain = _auto_gain_db(network, node, noise) if automatic else float(node.keys.rx_gain or 0)
        if automatic and gain > (most := _highest_rx_gain_db(arriving)):
            warnings.append(
                f'nodes.{name}.rx_gain = "auto" stops at {most:.0f} dB, short of {gain:.0f} dB: '
                "the signal is so weak that a tap cannot hold more."
            )
            gain = most
        warnings += [text for each in node.disturbances for text in each.doubts(name, gain)]
        nodes[name] = replace(node, rx_gain_db=gain, noise_power=noise * from_db(gain))
        if node.keys.snr is not None:
            relied_on.add(strongest_signal(network, name).source)  # type: ignore[union-attr]
        if node.keys.tx_impairments and node.keys.tx_impairments.amplifier:
            relied_on.add(name)
        if automatic or (node.keys.rx_impairments and node.keys.rx_impairments.amplifier):
            relied_on.update(link.source for link in arriving)
        warnings += _unused_keys(network, node)
    for name, node in nodes.items():
        nodes[name] = replace(node, level_matters=name in relied_on or node.keys.power is not None)
        if node.keys.level == "auto" and nodes[name].level_matters:
            warnings.append(
                f'nodes.{name}.level = "auto" is measured only by `run` and `serve`. Here it is '
                f"taken as {node.level_db:g} dBFS: give the number if it is another."
            )
    links = tuple(
        replace(link, ends_gain_db=link.ends_gain_db + nodes[link.target].rx_gain_db)
        for link in links
    )
    return replace(network, nodes=nodes, links=links, warnings=tuple(warnings))


def transmit_power_dbm(network: Network, node: Node) -> float:
    power = node.keys.power
    return node.level_db + network.scenario.full_scale_power if power is None else power


def snr_bandwidth(network: Network, node: Node) -> float:
    return network.scenario.snr_width(node.name)


def strongest_signal(network: Network, receiver: str) -> Link | None:
    signals = [link for link in network.arriving[receiver] if link.role != "interference"]
    return max(signals, key=network.received_power, default=None)


def heaviest_load(network: Network, receiver: str, *, closest: bool = False) -> float:
    """The mean power of all that can reach a receiver at once: at time 0, or at its `closest`."""
    powers: dict[str, float] = {}
    for link in network.arriving[receiver]:
        rise = link.path_loss_db - link.least_path_loss_db if closest else 0.0
        rise += SHADOWING_ALLOWANCE if closest and link.keys.shadowing else 0.0
        power = network.received_power(link) * from_db(rise)
        powers[link.source] = powers.get(link.source, 0.0) + power
    groups = network.concurrent or [frozenset(powers)]
    together = [sum(powers[name] for name in sorted(group & powers.keys())) for group in groups]
    return max([*together, *powers.values()])


def _scale_db(network: Network, link: Link) -> float:
    """From the transmitter's integers to the receiver's, before its gain."""
    source, target = network.nodes[link.source], network.nodes[link.target]
    if source.keys.power is None:
        return 20 * math.log10(source.tx_full_scale / target.rx_full_scale)
    if link.path_loss is None and "gain" not in link.keys.model_fields_set:
        raise BadKey(
            f"nodes.{source.name}.power",
            f"all of it would reach {target.name}, since link {link.name} has no `path_loss` "
            "or `gain`. Give the link one.",
        )
    return source.keys.power - network.scenario.full_scale_power - source.level_db


def noise_power(network: Network, node: Node) -> float:
    """Before the node's gain."""
    keys = node.keys
    if keys.noise_figure is not None:
        dbm = THERMAL_NOISE + to_db(network.sample_rate) + keys.noise_figure
        return from_db(dbm - network.scenario.full_scale_power)
    if keys.snr is not None:
        signal = strongest_signal(network, node.name)
        if signal is None:
            raise BadKey(
                f"nodes.{node.name}.snr",
                "no signal link ends at this node. Put `snr` on a receiver, or set `noise`.",
            )
        in_band = network.received_power(signal) / from_db(keys.snr)
        return in_band * network.sample_rate / snr_bandwidth(network, node)
    return 0.0 if keys.noise is None else from_db(keys.noise)


def thermal_power(scenario: Scenario) -> float:
    """kTB over the whole sample rate, before a node's gain."""
    return from_db(THERMAL_NOISE - scenario.full_scale_power) * scenario.sample_rate


def _with_disturbances(network: Network, node: Node, noise: float) -> Node:
    if node.keys.disturbances is None:
        return node
    from fadeforge.model.network.disturbances.planning import (
        plan_disturbances,  # most scenarios have none
    )

    scenario, thermal = network.scenario, thermal_power(network.scenario)
    return replace(node, disturbances=plan_disturbances(scenario, node.name, noise, thermal))


def _auto_gain_db(network: Network, node: Node, noise: float) -> float:
    total = heaviest_load(network, node.name, closest=True) + noise
    total += sum(max(each.power, each.peak * from_db(AUTO_LEVEL + 6)) for each in node.disturbances)
    return float(round(AUTO_LEVEL - to_db(total))) if total else 0.0


def _highest_rx_gain_db(arriving: list[Link]) -> float:
    """With more, the peak of some tap might pass the largest gain that it can hold."""
    peaks = []
    for link in arriving:
        paths = link.profile.paths
        steady = sum(math.sqrt(path.steady_power) for path in paths)
        scattered = math.sqrt(sum(path.scattered_power for path in paths))
        peak = steady * float(abs(link.coupling.steady).max()) + FADING_CREST * scattered
        rise = link.path_loss_db - link.least_path_loss_db
        rise += SHADOWING_ALLOWANCE if link.keys.shadowing else 0.0
        peaks.append(to_db(peak**2) + link.gain_db + rise)
    return float(math.floor(to_db(MAX_GAIN**2) - max(peaks) - 0.5)) if peaks else math.inf


def _unused_keys(network: Network, node: Node) -> list[str]:
    """Warnings for keys that do not do what their writer would think."""
    arriving, keys = network.arriving[node.name], node.keys
    warnings = []
    unpowered = [link.source for link in arriving if network.nodes[link.source].keys.power is None]
    if keys.noise_figure is not None and unpowered:
        assumed = transmit_power_dbm(network, network.nodes[unpowered[0]])
        warnings.append(
            f"{node.name} has a noise figure, but {unpowered[0]} has no `power`, so it is taken "
            f"to transmit {assumed:g} dBm. Set nodes.{unpowered[0]}.power."
        )
    if keys.noise is not None and any(link.path_loss for link in arriving):
        loudest = max(map(network.received_power, arriving))
        if loudest < from_db(keys.noise - 20):
            warnings.append(
                f"{node.name}'s noise is {keys.noise - to_db(loudest):.0f} dB above its strongest "
                "link, since `noise` counts before rx_gain. Use `snr` or `noise_figure`."
            )
    return warnings
