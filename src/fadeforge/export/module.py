"""A component as one Verilog module, so that it takes only one name in a user's design."""

import re
import shutil
import tempfile
from collections.abc import Mapping
from contextlib import ExitStack
from importlib.resources import files
from pathlib import Path

from amaranth.back import rtlil
from amaranth.lib import wiring

from fadeforge.boards import tools
from fadeforge.hw.elaboration import uncollected
from fadeforge.model.support.errors import CheckError
from fadeforge.sim.verilog import plain_ports

# Attributes that mean nothing to a user's tools. Those of RAMs and synchronizers stay.
_DROPPED = "src hdlname amaranth.hierarchy unused_bits module_not_derived enum_base_type"
_SCRIPT = (
    "read_rtlil design.il; proc -norom; memory_collect; flatten -noscopeinfo; hierarchy -auto-top; "
    "opt_expr -keepdc; pmuxtree; opt_clean -purge; techmap -map even_widths.v; opt_clean -purge; "
    f"attrmap {' '.join(f'-remove {name}' for name in _DROPPED.split())}; "
    "attrmap -modattr -remove top -remove generator; write_verilog design.v"
)
# Verilator's -Wall objects to a first value in a register's declaration, but not in `initial`.
_INITIALIZED = re.compile(r"^(  reg (?:signed )?(?:\[\d+:\d+\] )?)(\S+ ?)( = \S+;)$", re.MULTILINE)


def one_module(component: wiring.Component, name: str) -> str:
    with uncollected():
        design = rtlil.convert(component, name=name, ports=plain_ports(component), emit_src=False)
    even_widths = (files("fadeforge.export") / "even_widths.v").read_text()
    text = run_yosys(_SCRIPT, {"design.il": design, "even_widths.v": even_widths}, "design.v")
    return _INITIALIZED.sub(r"\1\2;\n  initial \2\3", text)


def run_yosys(script: str, sources: Mapping[str, str], product: str) -> str:
    """The text of the file `product`, from a script that reads `sources` by their names."""
    folder = Path(tempfile.mkdtemp(prefix="fadeforge-export-"))
    with ExitStack() as cleanup:
        cleanup.callback(shutil.rmtree, folder)
        for name, text in sources.items():
            (folder / name).write_text(text, encoding="utf-8")
        try:
            tools.run("yosys", ["-q", "-p", script], folder / "yosys.log")
        except CheckError:
            if (folder / "yosys.log").exists():  # the error names it, so it must stay
                cleanup.pop_all()
            raise
        return (folder / product).read_text(encoding="utf-8")
