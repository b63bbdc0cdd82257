"""`fadeforge apply`."""

import math
import sys
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import click

from fadeforge.cli import link_flags, options, run_summary, terminal
from fadeforge.model.support import units
from fadeforge.model.support.errors import InputError
from fadeforge.recordings.datatype import CI16, Datatype, Waveform
from fadeforge.recordings.formats import raw
from fadeforge.recordings.formats.base import Destination
from fadeforge.recordings.pipe import Pipe
from fadeforge.recordings.reading import open_recording
from fadeforge.recordings.recording import Recording
from fadeforge.recordings.writing import output_format
from fadeforge.runtime.clipping import Clipping
from fadeforge.runtime.engines import runner_on
from fadeforge.runtime.feed import Feed
from fadeforge.runtime.input_check import LEVEL_TOLERANCE, StreamCheck
from fadeforge.runtime.inputs import check_rate
from fadeforge.runtime.job import Job, default_block
from fadeforge.runtime.measuring import Measurement, measure_input
from fadeforge.runtime.notes import read_notes
from fadeforge.runtime.one_link import SOURCE, TARGET, LinkLevels, OneLink, SampleForm
from fadeforge.runtime.one_link_check import OneLinkCheck
from fadeforge.runtime.outputs import metadata_for, write_blocks
from fadeforge.runtime.report import describe_run

_STANDARD = "-"


@click.command("apply", cls=link_flags.AnyKeyIsAFlag)
@click.argument("in_name", metavar="IN")
@click.argument("out_name", metavar="OUT")
@link_flags.usual_keys
@click.option("--snr", metavar="DB", help="Add white noise, this far below the mean signal.")
@click.option("--level", metavar="DBFS", help="The input's level. Default: measured.")
@click.option("--sample-rate", "--rate", metavar="RATE", help="For an input that states none.")
@click.option(
    "--set",
    "settings",
    metavar="KEY=VALUE",
    multiple=True,
    help="Any other key of the link or its model. --k-factor 6dB means --set k_factor=6dB.",
)
@options.in_format_option
@click.option(
    "--format",
    "out_format",
    metavar="TYPE",
    help="How to store the samples where OUT's extension leaves it open, as in ci16 or wav.",
)
@options.flush_option
@options.block_option
@options.engine_options
@options.json_option
def command(
    in_name: str,
    out_name: str,
    snr: str | None,
    level: str | None,
    sample_rate: str | None,
    settings: tuple[str, ...],
    in_format: str | None,
    out_format: str | None,
    flush: bool,
    block: int | None,
    engine: str,
    threads: int,
    as_json: bool,
    **flags: str | None,
) -> None:
    """Pass one recording through one link, with no scenario file.

    OUT's extension is its format, and - is standard input or output. The input's level is measured
    while it transmits. Mono audio comes back as mono audio.
    """
    if as_json and out_name == _STANDARD:
        raise InputError("--json and the samples cannot both go to standard output.")
    stated = None if level is None else options.quantity(level, units.LEVEL, "--level")
    snr_db = None if snr is None else options.quantity(snr, units.DECIBELS, "--snr")
    with _opened(in_name, in_format, stated is not None) as source, link_flags.named_in_errors():
        keys = link_flags.link_keys(flags, settings, source, sample_rate)
        path = None if out_name == _STANDARD else Path(out_name)
        container, datatype = output_format(path, out_format, source)
        link = OneLink(keys, _form(source, datatype))
        if isinstance(source, Recording):
            check_rate(source, link.sample_rate, "--sample-rate")
        measured = _measure(source, stated, link.sample_rate)
        levels = _levels(source, measured, stated, snr_db)
        link.noise_power(levels)  # refuses an SNR that lacks its band, before anything is said
        if measured and "bandwidth" not in keys:
            link = _widened(link, levels, keys, measured)
        if datatype.is_integer and "gain" not in keys:
            levels = _trimmed(link, levels, datatype)
        program = link.program(levels, link.seed)
        step = 2.0 ** (1 - datatype.used_bits) if datatype.is_integer else 0.0
        check = OneLinkCheck(link, levels, program, link_flags.as_flags)
        warnings = [*link.notes, link.rounding_warning(levels, program, step)]
        warnings += check.warnings({SOURCE: measured}).values() if measured else ()
        for warning in filter(None, warnings):
            terminal.warn(warning)

        block = block or default_block(program, threads)
        watch = None if measured else partial(_watch, StreamCheck(), check)
        feed = Feed(source, link.sample_rate, program.inputs[0].full_scale, on_read=watch)
        job = Job(program, {SOURCE: feed}, 0, source.samples, flush, block, link.form.pairs_out)
        notes = read_notes(program)
        length = None if source.samples is None else job.stop
        metadata, antennas = metadata_for(TARGET, job, notes), len(program.outputs)
        outputs = {
            TARGET: Destination(
                path, container, datatype, antennas, link.sample_rate, length, metadata
            )
        }
        blocks = job.blocks(runner_on(engine, threads))
        with terminal.progress("Applying", length) as advance, closing(blocks):
            totals = write_blocks(blocks, outputs, _files_read(source, keys), advance)

    if isinstance(source, Pipe) and snr_db is not None:
        source.warn_unless_level_is(levels.level_db, LEVEL_TOLERANCE)
    if totals.clipping:
        terminal.warn(_clipping_warning(totals.clipping, datatype))
    found = {SOURCE: measured.level} if measured else {}
    report = describe_run(job, notes, found, outputs, totals)
    band = link.snr_bandwidth / (2 if link.form.real_out else 1)
    report["outputs"][0]["noise_power"] /= 2 if link.form.real_out else 1
    report |= {
        "level_dbfs": levels.level_db,
        "snr_db": snr_db,
        "snr_bandwidth": None if snr_db is None else band,
    }
    if as_json:
        terminal.print_json(report)
    else:
        for note in link.model_notes:
            terminal.note(f"Model: {note}.")
        run_summary.print_apply(report)


@contextmanager
def _opened(name: str, in_format: str | None, is_live: bool) -> Iterator[Recording | Pipe]:
    raw_type, path = raw.type_named(in_format) if in_format else None, Path(name)
    with ExitStack() as stack:
        if name == _STANDARD:
            if sys.stdin.isatty():
                raise InputError("IN is -, but nothing is piped in. Pipe samples, or name a file.")
            yield Pipe(sys.stdin.buffer, "standard input", raw_type, is_live)
        elif path.is_fifo():
            file = stack.enter_context(path.open("rb"))
            yield Pipe(file, name, raw_type or raw.type_of(path, None), is_live)
        else:
            yield open_recording(path, raw_type)


def _form(source: Recording | Pipe, written: Datatype) -> SampleForm:
    read = source.datatype
    return SampleForm(
        tx_antennas=source.channels,
        real_in=not read.is_complex,
        real_out=not written.is_complex,
        integers_in=read.is_integer and read.bits <= 16,
        pairs_out=written == CI16,
    )


def _measure(source: Recording | Pipe, stated: float | None, rate: float) -> Measurement | None:
    """A pipe whose level is stated is not held back to be measured."""
    if isinstance(source, Pipe):
        if stated is not None:
            return None
        terminal.note(
            f"Holding back up to a second of {source.name}'s signal to measure its level. "
            "With --level nothing is held back."
        )
    with terminal.progress("Measuring the input"):
        return measure_input(source.scan(rate) if isinstance(source, Pipe) else source.scan())


def _levels(
    source: Recording | Pipe,
    measured: Measurement | None,
    stated: float | None,
    snr_db: float | None,
) -> LinkLevels:
    if measured is None or not measured.level.power:
        if stated is None and snr_db is not None:
            raise InputError(
                f"{source.name} is silent, so --snr has nothing to go by. Give --level as well."
            )
        if measured is not None:
            terminal.warn(f"{source.name} is silent: every sample is 0.")
        return LinkLevels(-15.0 if stated is None else stated, 0.0, snr_db)
    return LinkLevels(measured.level.db if stated is None else stated, measured.level.peak, snr_db)


def _widened(
    link: OneLink, levels: LinkLevels, keys: Mapping[str, Any], measured: Measurement
) -> OneLink:
    """With a bandwidth that takes in the input, if the default does not and another can."""
    check = OneLinkCheck(link, levels, link.program(levels, link.seed), link_flags.as_flags)
    if not (found := check.wider_band({SOURCE: measured})) or not (settings := found[1]):
        return link
    try:
        wider = OneLink(link_flags.with_settings(keys, settings), link.form)
        wider.program(levels, wider.seed)
    except InputError:  # the warning that follows leaves the choice to the user
        return link
    terminal.note(f"Taking the band from the input: {link_flags.flags_for(settings)}.")
    return wider


def _watch(stream: StreamCheck, check: OneLinkCheck, samples: Waveform) -> None:
    """A live pipe is checked as it passes."""
    stream.add(SOURCE, len(samples), samples.__getitem__)
    for warning in stream.new_warnings(check) if stream.is_due else ():
        terminal.warn(warning)


def _trimmed(link: OneLink, levels: LinkLevels, datatype: Datatype) -> LinkLevels:
    """Lower the signal and the noise alike, until the peaks fit an integer format."""
    excess = math.ceil(units.to_db(link.output_peak(levels) ** 2) - 1e-9)
    if excess <= 0:
        return levels
    terminal.note(
        f"Lowering the output by {excess} dB, so that its peaks fit {datatype.used_bits} bits. "
        "--gain 0dB keeps the level."
    )
    return replace(levels, trim_db=-float(excess))


def _files_read(source: Recording | Pipe, keys: Mapping[str, Any]) -> list[Path]:
    """The input, and any file that a key names."""
    named = [Path(value) for value in keys.values() if isinstance(value, str) and len(value) < 255]
    return [*(source.files if isinstance(source, Recording) else [Path("/dev/stdin")]), *named]


def _clipping_warning(clipping: Clipping, datatype: Datatype) -> str:
    if datatype.is_integer and not clipping.inputs:
        return f"{clipping.total:,} samples clipped. Lower --gain, or write floats."
    return f"{clipping.total:,} samples clipped. Give a higher --level for more headroom."
