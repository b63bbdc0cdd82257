"""Long runs and sweeps on a Dask cluster.

Every task is a pure function of its arguments, so Dask redoes a lost one to the same bits.
"""

import itertools
import logging
import math
import pickle
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from importlib.metadata import version
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from fadeforge.model.network import resolve
from fadeforge.model.program.split import share_receivers, split_program
from fadeforge.model.scenario import Scenario
from fadeforge.model.support.errors import ChannelWarning, CheckError, InputError
from fadeforge.model.support.toml_text import toml_value
from fadeforge.runtime.clipping import Clipping, side_by_side
from fadeforge.runtime.engines import runner_on
from fadeforge.runtime.job import Job, OutputBlock
from fadeforge.runtime.loading import FileName, checked_seed, load_scenario_only
from fadeforge.runtime.runner import ports_by_node

if TYPE_CHECKING:
    from distributed import Client

Result = TypeVar("Result")

_STRETCH_VALUES = 1 << 22  # samples times outputs: 32 MB as floats
_SHORTEST_STRETCH = 1 << 12
_TAPS_A_TASK = 2000
_TASKS_A_THREAD = 3  # in flight: enough to keep it busy while results travel
_CONNECT_SECONDS = 10


def blocks(
    job: Job, scheduler: "str | Client | None", engine: str, threads: int
) -> Generator[OutputBlock, None, None]:
    """What `job.blocks` gives, from a cluster. Its workers must see the input files."""
    with _client(scheduler) as client:
        slots = _worker_threads(client)
        groups, length = _shape(job, slots)
        # Dask can remake a task's result on another worker, but not data that it was handed.
        parts = [
            client.submit(pickle.loads, pickle.dumps(replace(job, program=part)), pure=False)
            for part in split_program(job.program, groups)
        ]
        firsts = range(job.start, job.stop, length)
        calls = (
            (_stretch, part, engine, threads, first, min(job.stop, first + length))
            for first in firsts
            for part in parts
        )
        results = _in_order(client, calls, _TASKS_A_THREAD * slots)
        try:
            for _ in firsts:
                yield _side_by_side([next(results) for _ in parts])
        finally:
            results.close()


def sweep(
    function: Callable[[Scenario], Result],
    scenario: Scenario | FileName,
    *,
    seeds: Iterable[int] | None = None,
    vary: Mapping[str, Iterable[Any]] | None = None,
    scheduler: "str | Client | None" = None,
) -> list[tuple[dict[str, Any], Result]]:
    """Call `function` on each variant of a scenario, and give (settings, result) pairs in order.

    `vary` maps keys, as --set names them, to their values. Every combination runs with every one
    of `seeds`, which change fastest. `scheduler` is a Dask scheduler's address or a Client. With
    none, a cluster is started on this machine: a script must then call this from under
    `if __name__ == "__main__":`.
    """
    if not isinstance(scenario, Scenario):
        scenario = load_scenario_only(scenario)
    axes = {key: _values(f"vary[{key!r}]", values) for key, values in (vary or {}).items()}
    for settings in _combinations(axes):
        resolve(_variant(scenario, settings))  # a mistake is found before any work is done
    if seeds is not None:
        if "seed" in axes:
            raise InputError('give seeds or vary["seed"], not both.')
        axes["seed"] = [checked_seed(seed) for seed in _values("seeds", seeds)]
    points = _combinations(axes)
    with _client(scheduler) as client:
        ahead = 16 * _TASKS_A_THREAD * _worker_threads(client)
        calls = ((_trial, function, scenario, settings) for settings in points)
        outcomes = list(_in_order(client, calls, ahead))
    for message in dict.fromkeys(message for _, raised in outcomes for message in raised):
        warnings.warn(message, ChannelWarning, stacklevel=2)
    return [(settings, result) for settings, (result, _) in zip(points, outcomes, strict=True)]


def _shape(job: Job, slots: int) -> tuple[list[list[str]], int]:
    """The groups of receivers, and the samples in a stretch."""
    program, samples, tasks = job.program, job.stop - job.start, _TASKS_A_THREAD * slots
    longest = max(1, _STRETCH_VALUES // len(program.outputs))
    wanted = max(program.tables.taps / _TAPS_A_TASK, tasks * longest / max(1, samples))
    groups = share_receivers(program, min(math.ceil(wanted), len(ports_by_node(program.outputs))))
    length = min(longest, samples * len(groups) // tasks)
    # Each stretch first fills its delay lines, which should be the lesser part of its work.
    return groups, max(length, _SHORTEST_STRETCH, program.reach(job.stop))


def _stretch(job: Job, engine: str, threads: int, start: int, stop: int) -> OutputBlock:
    try:
        pieces = list(job.blocks(runner_on(engine, threads), start, stop))
    except FileNotFoundError as error:
        raise InputError(
            f"{error.filename}: a worker cannot see this file. Put the inputs where every machine "
            "has them under the same path."
        ) from None
    outputs = {n: np.concatenate([p.outputs[n] for p in pieces]) for n in pieces[0].outputs}
    clipping = sum((piece.clipping for piece in pieces), Clipping())
    return OutputBlock(stop - start, outputs, clipping, sum(piece.seconds for piece in pieces))


def _side_by_side(parts: Sequence[OutputBlock]) -> OutputBlock:
    clipping = side_by_side([part.clipping for part in parts])
    outputs = {node: output for part in parts for node, output in part.outputs.items()}
    return OutputBlock(parts[0].samples, outputs, clipping, sum(part.seconds for part in parts))


def _values(name: str, values: Iterable[Any]) -> list[Any]:
    if isinstance(values, str | bytes | Mapping) or not isinstance(values, Iterable):
        raise InputError(f"{name}: give a list of values, or a range, not {values!r}.")
    listed = [value.item() if isinstance(value, np.generic) else value for value in values]
    if not listed:
        raise InputError(f"{name}: there are no values.")
    return listed


def _combinations(axes: Mapping[str, list[Any]]) -> list[dict[str, Any]]:
    return [dict(zip(axes, point, strict=True)) for point in itertools.product(*axes.values())]


def _variant(scenario: Scenario, settings: Mapping[str, Any]) -> Scenario:
    typed = {key: "" if value is None else value for key, value in settings.items()}
    return scenario.overridden(
        [
            f"{key}={value if isinstance(value, str) else toml_value(value)}"
            for key, value in typed.items()
        ]
    )


def _trial(
    function: Callable[[Scenario], Result], scenario: Scenario, settings: Mapping[str, Any]
) -> tuple[Result, list[str]]:
    """The result, and its warnings, which nobody would see on a worker."""
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", ChannelWarning)
            result = function(_variant(scenario, settings))
    except Exception as error:
        error.add_note(f"in the sweep, with {settings}")
        raise
    return result, [str(warning.message) for warning in caught]


def _in_order(
    client: "Client", calls: Iterable[tuple[Any, ...]], ahead: int
) -> Generator[Any, None, None]:
    """Each call's result. Only `ahead` are in flight, so memory does not grow with the run."""
    futures: deque[Any] = deque()
    try:
        for number, call in enumerate(calls):
            futures.append(client.submit(*call, pure=False, priority=-number))
            if len(futures) >= ahead:
                yield futures.popleft().result()
        while futures:
            yield futures.popleft().result()
    finally:
        for future in futures:
            future.release()


def _worker_threads(client: "Client") -> int:
    """How many tasks can run at once, on workers that will give this release's bits."""
    if not client.nthreads():
        message = "the Dask scheduler has no workers. Waiting for one."
        warnings.warn(message, ChannelWarning, stacklevel=2)
        client.wait_for_workers(1)
    ours = version("fadeforge")
    for worker, theirs in client.run(version, "fadeforge", on_error="return").items():
        if theirs != ours and not isinstance(theirs, OSError):  # one that just died does not count
            has = f"fadeforge {theirs}" if isinstance(theirs, str) else "no fadeforge"
            raise CheckError(f"the worker at {worker} has {has}. Install {ours} there.")
    return max(1, sum(client.nthreads().values()))


@contextmanager
def _client(scheduler: "str | Client | None") -> Iterator["Client"]:
    try:
        import distributed
    except ImportError:
        raise InputError(
            'a cluster needs Dask. In fadeforge\'s folder, run: pip install ".[cluster]"'
        ) from None
    with ExitStack() as stack:
        if scheduler is None:
            local = distributed.LocalCluster(
                host="127.0.0.1",
                threads_per_worker=1,
                dashboard_address=None,
                silence_logs=logging.CRITICAL,
            )
            scheduler = stack.enter_context(local).scheduler_address
        client = scheduler
        if not isinstance(client, distributed.Client):
            try:
                client = distributed.Client(client, timeout=_CONNECT_SECONDS, set_as_default=False)
            except (ValueError, TypeError) as error:
                raise InputError(
                    f"scheduler: {scheduler!r} is not an address such as tcp://HOST:8786 ({error})."
                ) from None
            except OSError:
                raise CheckError(
                    f"no Dask scheduler answers at {scheduler}. Start one with `dask scheduler`."
                ) from None
            stack.enter_context(client)
        try:
            yield client
        except distributed.KilledWorker:
            raise CheckError(
                "several workers died on one task. See their logs: they may be short of memory."
            ) from None
        except CancelledError:
            raise CheckError("the Dask scheduler went away, or cancelled the work.") from None
