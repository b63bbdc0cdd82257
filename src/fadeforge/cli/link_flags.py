"""The keys of one link, as flags."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import click

from fadeforge.cli import options, terminal
from fadeforge.model.scenario.overrides import apply_override
from fadeforge.model.support import units
from fadeforge.model.support.errors import InputError
from fadeforge.model.support.validation import BadKey
from fadeforge.recordings.pipe import Pipe
from fadeforge.recordings.recording import Recording
from fadeforge.runtime.remedies import Settings

# The usual keys, for --help. Every other key of a link or its model is a flag too.
_KEY_FLAGS = {
    "model": ("NAME", "A name from `fadeforge models`. Default: one static path."),
    "doppler": ("HZ", "The maximum Doppler, as in 70Hz."),
    "speed": ("SPEED", "Sets the Doppler, as in 30km/h."),
    "carrier": ("HZ", "For --speed. Default: the recording's own frequency."),
    "delay_spread": ("TIME", "For the models that scale, as in 300ns."),
    "gain": ("DB", "The mean gain. Default: 0dB, or less if integers would clip."),
    "delay": ("TIME", "Added to every path."),
    "frequency_shift": ("HZ", "A positive shift moves the signal up."),
    "clock_offset": ("PPM", "How fast the transmitter's clock is, as in 20ppm."),
    "clock_reserve": ("TIME", "The delay that a fast clock may use up. Default: 1,000 samples."),
    "method": ("NAME", "How paths become taps. Default: exact."),
    "bandwidth": (
        "HZ",
        "What must be right: a width, or edges as in 300Hz:3300Hz. Default: enough.",
    ),
    "snr_bandwidth": ("HZ", "Where --snr counts noise. Default: --bandwidth, or the whole rate."),
    "rx_antennas": ("N", "Default: as many as the input has channels."),
    "seed": ("N", "Picks the random draw. Default: 0."),
}


usual_keys = options.stacked(
    *(
        click.option(f"--{key.replace('_', '-')}", metavar=metavar, help=text)
        for key, (metavar, text) in _KEY_FLAGS.items()
    )
)


class AnyKeyIsAFlag(click.Command):
    """Reads `--k-factor 6dB` as `--set k_factor=6dB`."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        known = {flag for option in self.get_params(ctx) for flag in option.opts}
        rest, rewritten = iter(args), []
        for argument in rest:
            name, equals, value = argument.partition("=")
            flag = name.replace("_", "-")
            if argument == "--":
                rewritten += [argument, *rest]
            elif flag in known and name.startswith("--"):
                rewritten.append(flag + equals + value)
            elif re.fullmatch(r"--[A-Za-z][\w.-]*", name):
                value = value if equals else next(rest, "")
                if not value or value.startswith("--"):
                    raise click.NoSuchOption(flag, possibilities=known, ctx=ctx)
                rewritten += ["--set", f"{flag[2:].replace('-', '_')}={value}"]
            else:
                rewritten.append(argument)
        return super().parse_args(ctx, rewritten)


@contextmanager
def named_in_errors() -> Iterator[None]:
    try:
        yield
    except BadKey as error:
        key, dot, rest = error.key.partition(".")
        flag = f"--{key.replace('_', '-')}{dot}{rest}: " if key else ""
        raise InputError(flag + error.problem) from None


def flags_for(settings: Settings) -> str:
    typed = {k: ":".join(json.loads(v)) if v[0] == "[" else v for k, v in settings.items()}
    return " ".join(f"--{key.replace('_', '-')} {value}" for key, value in typed.items())


def as_flags(settings: Settings) -> str:
    return f"Give {flags_for(settings)}."


def with_settings(keys: Mapping[str, Any], settings: Settings) -> dict[str, Any]:
    return {**keys, **{k: json.loads(v) if v[0] == "[" else v for k, v in settings.items()}}


def link_keys(
    flags: Mapping[str, str | None],
    settings: Sequence[str],
    source: Recording | Pipe,
    sample_rate: str | None,
) -> dict[str, Any]:
    keys: dict[str, Any] = {key: value for key, value in flags.items() if value is not None}
    if ":" in keys.get("bandwidth", ""):
        keys["bandwidth"] = keys["bandwidth"].split(":")
    elif keys.get("bandwidth", "").startswith("["):
        settings = [f"bandwidth={keys.pop('bandwidth')}", *settings]
    if keys.get("rx_antennas", "").startswith("["):  # which of a file's
        settings = [f"rx_antennas={keys.pop('rx_antennas')}", *settings]
    for setting in settings:
        apply_override(keys, setting)
    if sample_rate and sample_rate.endswith(("k", "M", "G")):  # as rtl_sdr and SoX take it
        sample_rate += "S/s"
    keys["sample_rate"] = sample_rate or keys.get("sample_rate") or source.sample_rate
    if keys["sample_rate"] is None:
        raise InputError(
            f"{source.name} does not say its sample rate. Give it, as in --sample-rate 7.68MS/s."
        )
    if sample_rate is None and isinstance(source, Recording) and source.rate_is_from_name:
        shown = units.format_quantity(keys["sample_rate"], "S/s")
        terminal.note(f"Taking the sample rate from the file's name: {shown}.")
    tuned = [
        c["core:frequency"] for c in source.metadata.captures if c.get("core:frequency", 0) > 0
    ]
    if tuned and "carrier" not in keys and keys.keys() & {"speed", "path_loss"}:
        keys["carrier"] = tuned[0]
        terminal.note(
            f"Taking the carrier from the input: {units.format_quantity(tuned[0], 'Hz')}."
        )
    return keys
