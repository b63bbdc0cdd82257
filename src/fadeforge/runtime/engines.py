"""The executors that users choose by name. Each is imported on demand, for a quick start."""

from collections.abc import Callable
from functools import partial
from numbers import Integral

from fadeforge.model.program import Program
from fadeforge.model.program.executor import Launch
from fadeforge.model.support.errors import InputError
from fadeforge.model.support.validation import unknown
from fadeforge.runtime.runner import Runner


def launcher(engine: str, threads: int = 1) -> Launch:
    if not isinstance(threads, Integral) or threads < 1:
        raise InputError(f"threads: there must be 1 or more, not {threads!r}.")
    if engine == "twin":
        from fadeforge.model.twin import Twin

        return partial(Twin, threads=threads)
    if engine == "golden":
        from fadeforge.model.golden import Golden

        return Golden
    if engine == "rtl":
        from fadeforge.runtime.cores import rtl_engine

        return rtl_engine
    raise InputError(unknown("engine", str(engine), ("twin", "golden", "rtl")))


def runner_on(engine: str, threads: int = 1) -> Callable[[Program, int], Runner]:
    return partial(Runner, launcher(engine, threads))
