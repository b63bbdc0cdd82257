"""Reductions and their certificates, judged by the coded OFDM link of ofdm_link.py.

    python benchmarks/coded_ofdm.py [--cache FOLDER] [CHANNEL ...]

An error is the SNR that the link needs on the reduced channel, minus that on `exact`, for 10% and
1% block errors. The first table has each plan's worst, with three standard errors. The second sets
the worst for each kind of receiver beside what the certificate gives for that kind. With --cache,
each set of taps is judged only once.
"""

import argparse
import hashlib
import json
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path

import numpy as np
import ofdm_link
from ofdm_link import CARRIERS, FFT, PILOT_EVERY, SAMPLE_RATE, SCHEMES, Receiver

from fadeforge.model.compiler.compile import compile_plan
from fadeforge.model.compiler.plan import Plan, make_plan
from fadeforge.model.describe.certificate import Certificates
from fadeforge.model.scenario import Scenario

PERIOD, DOPPLER = 96, 20e3  # samples between impulses, which are then 0.19 Doppler cycles apart
PULSES = {1: 1 << 17, 2: 1 << 15}  # by antennas at each end
CHANNELS = {
    **{name.upper(): {"model": name} for name in ("epa", "eva", "etu")},
    **{f"TDL-{x.upper()}": {"model": f"tdl-{x}", "delay_spread": 300e-9} for x in "abcd"},
    **{f"W tau = {n}": {"model": "exponential", "delay_spread": n / 8e6} for n in (2, 8)},
}
RECEIVER_KEYS = {"pilot_spacing": PILOT_EVERY * SAMPLE_RATE / FFT, "cyclic_prefix": "9.6 us"}

ONE_STREAM = [
    *(Receiver("ideal", s, n) for n in (12, 36, 108, 216, 408, CARRIERS) for s in SCHEMES),
    *(Receiver("viterbi", "QPSK 1/2", n) for n in (12, 108, CARRIERS)),
    *(Receiver("viterbi", "64-QAM 3/4", n) for n in (108, CARRIERS)),
    *(Receiver("ideal", s, n, estimated=True) for n in (108, CARRIERS) for s in SCHEMES),
    Receiver("viterbi", "16-QAM 1/2", 108, estimated=True),
    Receiver("viterbi", "64-QAM 3/4", CARRIERS, estimated=True),
]
TWO_STREAMS = [
    *(Receiver("ideal", s, n) for n in (108, CARRIERS) for s in SCHEMES),
    Receiver("viterbi", "16-QAM 1/2", 108),
]
RECEIVERS = {1: ONE_STREAM, 2: TWO_STREAMS}  # by antennas at each end

OPTIMAL = {"method": "optimal"}
# name: (the link's keys, the antennas at each end)
PLANS = {
    "4 taps": (OPTIMAL | {"taps": 4}, 1),
    "6 taps": (OPTIMAL | {"taps": 6}, 1),
    "8 taps, estimation": (OPTIMAL | {"taps": 8, "goal": ["subband", "estimation"]}, 1),
    "3 taps, whole band": (OPTIMAL | {"taps": 3, "goal": ["ber", "outage"]}, 1),
    "2 taps, ofdm": (OPTIMAL | {"taps": 2, "goal": ["ofdm"]}, 1),
    "three-equal": ({"method": "three-equal"}, 1),
    "moments": ({"method": "moments"}, 1),
    "2x2, 8 taps": (OPTIMAL | {"taps": 8}, 2),
    "2x2, three-equal": ({"method": "three-equal"}, 2),
}
CAPACITY = "capacity"


@dataclass(frozen=True)
class Case:
    receiver: str
    kind: str  # as in a certificate's `safe_for`
    point: float  # the share of blocks lost
    true: float  # dB
    error: float  # infinite where only one of the two has an error floor
    sampling: float

    @property
    def beyond_sampling(self) -> float:
        return abs(self.error) - self.sampling


def planned(channel: str, keys: dict[str, object], antennas: int) -> Plan:
    link = {
        "from": "a",
        "to": "b",
        "doppler": DOPPLER,
        **CHANNELS[channel],
        **RECEIVER_KEYS,
        **keys,
    }
    nodes = {name: {"antennas": antennas} for name in "ab"}
    return make_plan(Scenario(sample_rate=SAMPLE_RATE, nodes=nodes, links=[link]))


def judged(plan: Plan, antennas: int, cache: Path | None) -> dict:
    """By receiver: the SNRs that it needs, and their sampling errors."""
    results = {}
    source = Path(ofdm_link.__file__).read_text(encoding="utf-8")
    identity = repr((plan.links[0].reduction, PERIOD, PULSES[antennas], source))
    file = cache and cache / f"{hashlib.sha256(identity.encode()).hexdigest()[:20]}.json"
    if file and file.exists():
        results = json.loads(file.read_text(encoding="utf-8"))
    missing = [receiver for receiver in RECEIVERS[antennas] if str(receiver) not in results]
    if not missing:
        return results
    responses, lags = ofdm_link.sound(compile_plan(plan), PULSES[antennas], PERIOD)
    for carriers, group in groupby(sorted(missing, key=_carriers), key=_carriers):
        blocks = ofdm_link.allocate(responses, lags, carriers, 6144 // antennas)
        results |= {str(each): ofdm_link.needed_snr(blocks, each) for each in group}
        if antennas > 1 and carriers == CARRIERS:
            results[CAPACITY] = ofdm_link.outage_capacity(blocks)
    results = {name: np.array(result).tolist() for name, result in results.items()}
    if file:
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(json.dumps(results), encoding="utf-8")
    return results


def _carriers(receiver: Receiver) -> int:
    return receiver.carriers


def _kind(receiver: Receiver, antennas: int) -> str:
    if antennas > 1:
        return "mimo"
    if receiver.estimated:
        return "estimator"
    return "whole_band" if receiver.carriers == CARRIERS else "allocation"


def cases(true: dict, reduced: dict, kinds: dict[str, str]) -> list[Case]:
    return [
        Case(name, kind, point, a, 0.0 if a == b else b - a, float(np.hypot(*sampling)))
        for name, kind in kinds.items()
        for point, a, b, *sampling in zip(
            ofdm_link.BLOCK_ERRORS,
            true[name][0],
            reduced[name][0],
            true[name][1],
            reduced[name][1],
            strict=True,
        )
    ]


def judge_channel(
    channel: str, cache: Path | None
) -> dict[str, tuple[list[Case], dict[str, float]]]:
    """By plan: the judge's cases, and the certified error for each kind of receiver."""
    truth = {n: judged(planned(channel, {}, n), n, cache) for n in RECEIVERS}
    results = {}
    for name, (keys, antennas) in PLANS.items():
        plan = planned(channel, keys, antennas)
        kinds = {str(receiver): _kind(receiver, antennas) for receiver in RECEIVERS[antennas]}
        kinds |= {CAPACITY: CAPACITY} if antennas > 1 else {}
        verdicts = Certificates(plan).link("a:b").verdicts
        found = cases(truth[antennas], judged(plan, antennas, cache), kinds)
        results[name] = found, {verdict.kind: abs(verdict.error_db) for verdict in verdicts}
    return results


def worst(found: list[Case], *kinds: str) -> str:
    """The error that is farthest beyond its sampling error."""
    case = max(
        (case for case in found if case.kind in kinds), key=lambda case: case.beyond_sampling
    )
    if np.isinf(case.error):
        return "a floor is hidden" if case.error < 0 else "a floor is added"
    return f"{case.error:+.2f} ± {case.sampling:.2f}"


def channel_row(channel: str, results: dict) -> str:
    known = ("4 taps", "6 taps", "3 taps, whole band", "three-equal")
    estimated = [case for case in results["8 taps, estimation"][0] if case.kind == "estimator"]
    floors = [case for case in estimated if np.isinf(case.true)]
    cells = [
        channel,
        *(worst(results[name][0], "whole_band", "allocation") for name in known),
        worst(estimated, "estimator"),
        f"{sum(case.error == 0 for case in floors)} of {len(floors)}",
        worst([case for case in results["2x2, 8 taps"][0] if case.point == 0.01], CAPACITY),
    ]
    return "| " + " | ".join(cells) + " |"


def print_certificates(everything: dict[str, dict]) -> None:
    print(
        "\n| Receiver | Plans | Judge beyond the certificate | The same, less sampling error "
        "| Certificate beyond the judge | Unbounded: judge, certificate, both |\n"
        + "|---" * 6
        + "|"
    )
    misses = []
    for kind in ("whole_band", "allocation", "estimator", "mimo"):
        gaps, unbounded = [], []
        for channel, results in everything.items():
            for name, (found, certified) in results.items():
                if not (own := [case for case in found if case.kind == kind]):
                    continue
                largest, said = max(abs(case.error) for case in own), certified[kind]
                sure = max(case.beyond_sampling for case in own)
                unbounded.append((np.isinf(largest), said >= 99, np.isinf(largest) and said >= 99))
                if not any(unbounded[-1]):
                    gaps.append((largest - said, sure - said, said - largest))
                if not unbounded[-1][2] and not -1 <= largest - said <= 0.5:
                    misses.append(
                        f"{kind}, {channel}, {name}: judge {largest:.2f}, at least {sure:.2f}; "
                        f"certificate {said:.2f}"
                    )
        cells = [f"{gap:.2f}" for gap in np.max(gaps, axis=0)]
        counts = ", ".join(map(str, np.sum(unbounded, axis=0)))
        print(f"| `{kind}` | {len(unbounded)} | " + " | ".join(cells) + f" | {counts} |")
    print("\nOver 0.5 dB beyond the certificate, or over 1 dB short of it:", *misses, sep="\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("channels", nargs="*", metavar="CHANNEL", help=", ".join(CHANNELS))
    parser.add_argument("--cache", type=Path, metavar="FOLDER")
    arguments = parser.parse_args()
    if unknown := set(arguments.channels) - set(CHANNELS):
        parser.error(f"no channel {min(unknown)}. Choose from {', '.join(CHANNELS)}.")
    print(
        "| True channel | 4 taps | 6 taps | 3 taps, whole band | `three-equal` "
        "| 8 taps, estimated | Floors kept | 2x2, 8 taps |\n" + "|---" * 8 + "|"
    )
    everything = {}
    for channel in arguments.channels or CHANNELS:
        everything[channel] = judge_channel(channel, arguments.cache)
        print(channel_row(channel, everything[channel]), flush=True)
    print_certificates(everything)


if __name__ == "__main__":
    main()
