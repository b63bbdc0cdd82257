"""Writes a run's blocks to recordings that say where they came from."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from importlib.metadata import version
from pathlib import Path

from fadeforge.model.program import Program
from fadeforge.model.scenario.values import read_node_name
from fadeforge.model.support.errors import InputError
from fadeforge.recordings.carry_over import Arrival, Stretch, carried_over
from fadeforge.recordings.datatype import CF32, CI16
from fadeforge.recordings.formats.base import Destination
from fadeforge.recordings.formats.sigmf_metadata import META
from fadeforge.recordings.formats.sigmf_writer import SigmfWriter
from fadeforge.recordings.recording import Metadata
from fadeforge.recordings.writing import writing
from fadeforge.runtime.clipping import Clipping
from fadeforge.runtime.job import Job, OutputBlock
from fadeforge.runtime.notes import Notes
from fadeforge.runtime.runner import ports_by_node


@dataclass
class Totals:
    samples: int = 0
    seconds: float = 0.0  # in the engine
    clipping: Clipping = field(default_factory=Clipping)


def outputs_in(folder: Path, job: Job, notes: Notes) -> dict[str, Destination]:
    """A SigMF pair for each receiver, named after it."""
    outputs: dict[str, Destination] = {}
    taken = set()
    for node, ports in ports_by_node(job.program.outputs).items():
        name = read_node_name(node)  # a saved Program's names have not been checked
        if name.casefold() in taken:
            raise InputError(f'two receivers would share the file "{name}{META}". Rename one.')
        taken.add(name.casefold())
        outputs[node] = Destination(
            path=folder / (name + META),
            container=SigmfWriter,
            datatype=CI16 if job.pairs else CF32,
            channels=len(ports),
            sample_rate=job.program.sample_rate,
            samples=job.stop - job.start,
            metadata=metadata_for(node, job, notes),
        )
    return outputs


def metadata_for(receiver: str, job: Job, notes: Notes) -> Metadata:
    """Each input's captures and annotations, as they arrive over its strongest link."""
    program, arrivals = job.program, dict[str, Arrival]()
    links = [link for link in notes.links if link.target == receiver and link.source in job.feeds]
    for link in sorted(links, key=lambda link: (link.is_interference, -link.gain_db)):
        source = job.feeds[link.source].source
        delay = program.latency + round(link.delay * program.sample_rate)
        pace = _pace(program, link.source, receiver)
        arrival = Arrival(link.source, source.metadata, source.samples, delay, link.shift, pace)
        arrivals.setdefault(link.source, arrival)
    samples = None if job.input_stop is None else job.stop - job.start
    origin = {
        "node": receiver,
        "seed": program.seed,
        "latency": program.latency,
        "start": job.start,
        "scenario": program.scenario,
    }
    stretch = Stretch(job.start, samples, program.sample_rate)
    return carried_over([*arrivals.values()], stretch, f"fadeforge {version('fadeforge')}", origin)


def _pace(program: Program, source: str, receiver: str) -> float:
    """The receiver's samples for each of the source's."""
    pace = 1.0
    for name, side in program.clocks.sides():
        ports = ports_by_node(getattr(program, name))[source if name == "inputs" else receiver]
        pace /= 1 - side.drift(ports[0])
    return pace


def write_blocks(
    blocks: Iterable[OutputBlock],
    outputs: Mapping[str, Destination],
    inputs: Iterable[Path],
    advance: Callable[[int], None],
) -> Totals:
    """The files appear when all is written. A real output takes I alone."""
    totals = Totals()
    with writing([*outputs.values()], inputs) as writers:
        for block in blocks:
            for node, writer in zip(outputs, writers, strict=True):
                signals = block.outputs[node]
                if signals.dtype.kind == "i":
                    writer.write_stored(signals, block.samples)
                else:
                    writer.write(signals if writer.output.datatype.is_complex else signals.real)
            totals.samples += block.samples
            totals.seconds += block.seconds
            totals.clipping += block.clipping
            advance(block.samples)
    for node, writer in zip(outputs, writers, strict=True):
        totals.clipping.outputs[node] += writer.clipped
    totals.clipping += Clipping()  # drops the zeros
    return totals
