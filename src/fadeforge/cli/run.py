"""`fadeforge run`. `device run` shares its options and all but its executor."""

from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import click

from fadeforge.cli import options, run_summary, terminal
from fadeforge.model.program import Program
from fadeforge.model.program.formats import TIME_BITS
from fadeforge.model.scenario import Scenario
from fadeforge.model.support.errors import InputError
from fadeforge.recordings.datatype import CF32, CI16
from fadeforge.recordings.formats import raw
from fadeforge.recordings.level import measure
from fadeforge.recordings.recording import Recording
from fadeforge.runtime import inputs
from fadeforge.runtime.clipping import clipping_warnings
from fadeforge.runtime.engines import runner_on
from fadeforge.runtime.job import Job, OutputBlock, default_block
from fadeforge.runtime.loading import load, program_of
from fadeforge.runtime.measuring import Measurement
from fadeforge.runtime.outputs import outputs_in, write_blocks
from fadeforge.runtime.remedies import Remedies, as_flags, as_flags_of_its_scenario
from fadeforge.runtime.report import describe_run

ENDLESS_SAMPLES = 100_000  # the length of a run that has no file to end it

Blocks = Generator[OutputBlock, None, None]

run_options = options.stacked(
    options.scenario_options,
    click.option(
        "--in",
        "in_arguments",
        metavar="NODE=FILE",
        multiple=True,
        help="What a node sends: a recording, or tone:1kHz, noise or qpsk. Repeatable.",
    ),
    click.option(
        "--out", metavar="DIR", type=options.PATH, required=True, help="The folder to write in."
    ),
    click.option(
        "--format",
        "out_format",
        metavar="cf32|ci16",
        default="cf32",
        help="How to store the output. Default: cf32.",
    ),
    options.in_format_option,
    click.option(
        "--start", type=options.Count(0), default=0, help="Begin at this sample of the whole run."
    ),
    click.option(
        "--samples",
        type=options.Count(1),
        help=f"How many to run. Default: to the end of the longest file, or {ENDLESS_SAMPLES:,}.",
    ),
    options.flush_option,
    options.block_option,
    options.json_option,
)


@click.command("run")
@run_options
@options.engine_options
@click.option(
    "--scheduler",
    metavar="[ADDRESS]",
    is_flag=False,
    flag_value="local",
    help="Share the run over this Dask cluster. With no address, start a local one.",
)
def command(engine: str, threads: int, scheduler: str | None, **arguments: Any) -> None:
    """Pass recordings through a scenario's channel.

    SCENARIO is a scenario file or a saved program.json. Each receiver gets DIR/NODE.sigmf-meta and
    .sigmf-data. The bits do not depend on the engine, the block size, the threads or the stretch.
    """

    def blocks_of(job: Job) -> Blocks:
        if scheduler is None:
            yield from job.blocks(runner_on(engine, threads))
        else:
            from fadeforge import cluster

            address = None if scheduler == "local" else scheduler
            yield from cluster.blocks(job, address, engine, 1)

    run_and_report(blocks_of, threads, **arguments)


def run_and_report(
    blocks_of: Callable[[Job], Blocks],
    threads: int,
    *,
    scenario_file: Path,
    board: str | None,
    settings: Sequence[str],
    in_arguments: Sequence[str],
    out: Path,
    out_format: str,
    in_format: str | None,
    start: int,
    samples: int | None,
    flush: bool,
    block: int | None,
    as_json: bool,
) -> None:
    """`blocks_of` computes the job. The keyword arguments are the values of `run_options`."""
    pairs = _wants_pairs(out_format)
    names = inputs.named_inputs(in_arguments)
    loaded = load(scenario_file, settings, board)
    raw_type = raw.type_named(in_format) if in_format else None
    recordings = inputs.open_recordings(names, raw_type, loaded.sample_rate)
    with terminal.progress("Measuring the inputs"):
        measured = inputs.measure_recordings(recordings)
    program, scales = _program(loaded, recordings, measured, len(names)), inputs.full_scales(loaded)
    remedies = Remedies(program, as_flags_of_its_scenario if program is loaded else as_flags)
    notes = remedies.notes
    feeds = inputs.feeds_for(program, notes, names, recordings, scales)
    stop = _input_stop([feed.source.samples for feed in feeds.values()], start, samples)
    job = Job(program, feeds, start, stop, flush, block or default_block(program, threads), pairs)
    outputs = outputs_in(out, job, notes)
    last_frame = (job.stop - 1) // program.frame
    program.cues.between(last_frame, last_frame + 1)  # refuses now if a saved Program is too short

    for warning in inputs.input_warnings(remedies, feeds, measured):
        terminal.warn(warning)
    protected = [scenario_file, *(file for one in recordings.values() for file in one.files)]
    with terminal.progress("Running", job.stop - start) as advance, closing(blocks_of(job)) as run:
        totals = write_blocks(run, outputs, protected, advance)

    peaks = {
        node: measure(recording.scan(start, stop)).peak
        for node, recording in recordings.items()
        if totals.clipping.inputs and not recording.datatype.is_integer
    }
    for warning in clipping_warnings(totals.clipping, remedies, peaks).values():
        terminal.warn(warning)
    levels = {n: m.scaled(feeds[n].scale / scales[n]).level for n, m in measured.items()}
    report = describe_run(job, notes, levels, outputs, totals)
    if as_json:
        terminal.print_json(report)
    else:
        run_summary.print_run(report)


def _wants_pairs(out_format: str) -> bool:
    datatype = raw.type_named(out_format)
    if datatype not in (CF32, CI16):
        raise InputError(f"--format: run writes cf32 or ci16, not {out_format}.")
    return datatype == CI16


def _program(
    loaded: Scenario | Program,
    recordings: dict[str, Recording],
    measured: dict[str, Measurement],
    fed: int,
) -> Program:
    if isinstance(loaded, Program):
        return loaded
    real = [node for node, recording in recordings.items() if not recording.datatype.is_complex]
    with loaded.named_in_errors():
        levelled = inputs.with_measured_levels(loaded, recordings, measured)
        return program_of(inputs.for_real_inputs(levelled, real, len(real) == fed))


def _input_stop(lengths: Sequence[int | None], start: int, samples: int | None) -> int:
    """A test signal has no length, and lasts as long as the run does."""
    longest = max(filter(None, lengths), default=None)
    if longest is None or (samples and None in lengths):
        stop = start + (samples or ENDLESS_SAMPLES)
    elif start >= longest:
        raise InputError(f"--start: the longest input has only {longest:,} samples.")
    else:
        stop = min(longest, start + (samples or longest))
    if samples and stop < start + samples:
        terminal.warn(f"--samples: the longest input ends after {stop - start:,} of {samples:,}.")
    if stop >= 1 << TIME_BITS:
        raise InputError(f"--start and --samples: a run must end within 2**{TIME_BITS} samples.")
    return stop
