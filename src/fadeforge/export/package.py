"""The files of an export, by name."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from importlib import metadata
from itertools import chain, repeat

import jinja2
import numpy as np

from fadeforge.export import driver, register_map
from fadeforge.export.cues import ExportedCues, as_axi, exported_cues
from fadeforge.export.families import EXPORT_FAMILIES, ChipUse, primitives_of
from fadeforge.export.forms import ExportForm
from fadeforge.export.module import one_module
from fadeforge.export.settled import NEVER
from fadeforge.export.sizing import CORE_FILE, SavedCore
from fadeforge.hw import registers
from fadeforge.hw.clock_limits import core_ends, slip_warning
from fadeforge.hw.core import Parts, SizedCore
from fadeforge.hw.loader import Loader
from fadeforge.hw.self_test_model import SAMPLES as SELF_TEST_SAMPLES
from fadeforge.hw.self_test_model import vectors
from fadeforge.hw.wrappers import addresses, axi, sample_clock
from fadeforge.hw.wrappers.control import AXI_LITE
from fadeforge.model.compiler.plan import Plan
from fadeforge.model.program import Port, Program
from fadeforge.model.program.formats import Samples
from fadeforge.model.program.program_file import to_json
from fadeforge.model.support.errors import InputError
from fadeforge.model.support.units import format_quantity

PROGRAM_FILE = "program.json"
DRIVER = "fadeforge_driver"
# Its files, its functions' prefix, and the headers that it includes, which NAME.h would hide.
_DRIVER_NAMES = DRIVER, "ff", "math", "stddef", "stdint", "string"
VECTOR_CYCLES = 1 << 13  # an event-driven simulator takes some seconds for so many
VECTOR_SAMPLES = (128, 1 << 14)
MODELS_PREAMBLE = (
    "// For simulation only: a synthesis tool has its own.\n/* verilator lint_off WIDTH */\n"
)

# Templates, by what follows the module's name.
_ALWAYS = {
    ".h": "header.h",
    ".md": "datasheet.md",
    "_bench.v": "bench.v",
    "_emulator.c": "emulator.c",
    ".vlt": "waivers.vlt",
    ".core": "fusesoc.core",
    "_ip.tcl": "vivado_ip.tcl",
}
_CROSSINGS = {
    ".xdc": "crossings.xdc",
    ".sdc": "crossings.sdc",
    "_constraints.tcl": "constraints.tcl",
}


@dataclass(frozen=True)
class Package:
    files: dict[str, str]
    core: SizedCore
    cue_samples: int | None  # how far the cues reach, or None if these are all
    strobe_latency: int | None
    resources: Mapping[str, ChipUse]  # by family
    warnings: list[str]


def check_name(name: str) -> None:
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,63}", name):
        raise InputError(
            f"--name: {name[:80]!r} cannot name a Verilog module and C macros. Use up to 64 "
            "letters, digits and underscores, beginning with a letter."
        )
    if name.lower() in _DRIVER_NAMES:
        raise InputError(f"--name: the C driver already uses the name {name}. Choose another.")


def module_verilog(saved: SavedCore, program: Program, name: str) -> str:
    form = saved.form
    core = Parts(primitives_of(form.family)).build(saved.size, program)
    if form.strobed:
        return one_module(sample_clock.SampleClockCore(core, saved.clock), name)
    return one_module(axi.AxiCore(core, saved.clock, control_clock=form.control_clock), name)


def package(
    saved: SavedCore,
    program: Program,
    plan: Plan | None,
    name: str,
    *,
    duration: float | None = None,
    synthesize: bool = False,
) -> Package:
    """`synthesize` runs yosys for the data sheet's resources, which takes minutes."""
    program.check_clocks(SELF_TEST_SAMPLES)  # the module's TAG is the CRC of so many
    size, form, core = saved.size, saved.form, SizedCore(saved.size, program)
    writes, cues = as_axi(Loader(size, program).load()), exported_cues(size, program, duration)
    data = driver.DriverData(size, program, plan, cues, saved.clock, paced=form.strobed)
    inputs, outputs = vectors(size, program, _vector_samples(core))
    models = "".join(primitives_of(form.family).verilog_models.values())
    ports = sample_clock if form.strobed else axi
    made = Package(
        {f"{name}.v": module_verilog(saved, program, name)},
        core,
        None if cues.frames is None else cues.frames * program.frame,
        sample_clock.strobe_latency(core) if form.strobed else None,
        _resources(saved, program, synthesize),
        _warnings(form, cues, data, program) + _clock_warnings(core, len(inputs)),
    )
    context = {
        **vars(made),
        "name": name,
        "version": re.match(r"[\d.]*\d", metadata.version("fadeforge"))[0],  # type: ignore[index]
        "form": form,
        "size": size,
        "hertz": saved.clock,
        "clock": format_quantity(saved.clock, "Hz"),
        "sample_rate": format_quantity(program.sample_rate, "S/s"),
        "beat_cycles": math.ceil(core.cycles_a_sample(program) * size.samples_per_clock),
        "program": program,
        "writes": writes,
        "cues": cues,
        "samples": len(inputs),
        "inputs": _labelled(program.inputs, map(ports.input_name, range(size.inputs))),
        "outputs": _labelled(program.outputs, map(ports.output_name, range(size.outputs))),
        "models": models,
        "sources": [f"{name}.v", *[f"{name}_models.v"] * bool(models)],
        "synthesized": synthesize,
        "driver": data,
        "driver_arrays": data.arrays(),
        "driver_fields": data.fields(),
    }
    own = _ALWAYS | (_CROSSINGS if form.crosses else {}) | dict(form.host.files)
    templates = {name + suffix: template for suffix, template in own.items()}
    templates |= {f"{DRIVER}.h": "driver.h", f"{DRIVER}.c": "driver.c"}
    environment = _environment()
    for file, template in templates.items():
        made.files[file] = environment.get_template(f"{template}.j2").render(context)
    if models:
        made.files[f"{name}_models.v"] = MODELS_PREAMBLE + models
    made.files.update(
        {
            "writes.hex": _hex(writes),
            "inputs.hex": _hex(_words(inputs)),
            "outputs.hex": _hex(_words(outputs)),
            "cues.hex": _hex((cue.frame, *write) for cue in cues.cues for write in cue.writes),
            CORE_FILE: saved.model_dump_json() + "\n",
            PROGRAM_FILE: to_json(program, duration),
        }
    )
    return made


def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("fadeforge.export"),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters.update(
        c_string=driver.c_string,
        c_value=driver.c_value,
        as_in_c=_as_in_c,
        quantity=format_quantity,
        thousands="{:,}".format,
    )
    environment.globals.update(
        addresses=addresses,
        axi_lite=AXI_LITE,
        registers=registers,
        Register=registers.Register,
        ModuleRegister=addresses.ModuleRegister,
        register_map=register_map,
        driver_constants=driver.CONSTANTS,
        families=EXPORT_FAMILIES,
        NEVER=NEVER,
    )
    return environment


def _vector_samples(core: SizedCore) -> int:
    (fewest, most), parallel = VECTOR_SAMPLES, core.size.samples_per_clock
    count = min(most, max(fewest + core.program.reach(0), VECTOR_CYCLES // core.size.fold))
    count = min([count, *core_ends(core.size, core.program).values()])  # there a delay slips
    return count // parallel * parallel


def _resources(saved: SavedCore, program: Program, synthesize: bool) -> dict[str, ChipUse]:
    found: dict[str, ChipUse] = {}
    for key, family in EXPORT_FAMILIES.items():
        found[key] = family.estimate(saved.size, saved.form)
        if synthesize:
            own = saved.model_copy(update={"form": replace(saved.form, family=key)})
            found[key] = family.synthesize(module_verilog(own, program, "channel"))
    return found


def _warnings(
    form: ExportForm, cues: ExportedCues, data: driver.DriverData, program: Program
) -> list[str]:
    warnings = []
    if cues.frames is not None:
        warnings.append(
            f"cues.hex holds the cues of only the first {cues.frames * program.frame:,} samples. "
            "--duration sets how far they reach."
        )
    if form.strobed and data.largest_cue > data.frame_words:
        warnings.append(
            f"a cue has {data.largest_cue:,} words, and the core has time for {data.frame_words:,} "
            "between two knots, so it may cause overruns. Use a faster --clock, or fewer taps."
        )
    return warnings


def _clock_warnings(core: SizedCore, vector_samples: int) -> list[str]:
    slip, latency = slip_warning(core.size, core.program), core.program.clocks.latency
    warnings = [slip] if slip else []
    if latency >= vector_samples:
        warnings.append(
            f"the bench's {vector_samples:,} samples end before a signal has passed the clocks' "
            f"{latency:,} samples of latency, so it does not check the links."
        )
    return warnings


def _words(samples: Samples) -> list[list[int]]:
    words: list[list[int]] = np.ascontiguousarray(samples, "<i2").view("<u4")[..., 0].tolist()
    return words


def _hex(rows: Iterable[Sequence[int]]) -> str:
    return "".join(" ".join(f"{word:08x}" for word in row) + "\n" for row in rows)


def _plain(name: str) -> str:
    """In characters that can end no comment and no table."""
    return re.sub(r"[^-\w.: ]", "_", name)


def _as_in_c(name: str) -> str:
    """What to write between C's quotes, in characters that can end no table and no code span."""
    return "".join(
        letter
        if letter.isprintable() and letter not in '"\\?|`'
        else "".join(f"\\{byte:03o}" for byte in letter.encode())
        for letter in name
    )


def _labelled(ports: Sequence[Port], interfaces: Iterable[str]) -> dict[str, str]:
    labels = [f"{_plain(port.node)}, antenna {port.antenna}" for port in ports]
    return dict(zip(interfaces, chain(labels, repeat("unused")), strict=False))
