"""A component as Verilog whose ports have plain names."""

from typing import Any

from amaranth.back import verilog
from amaranth.hdl import Signal, Value
from amaranth.lib import wiring

from fadeforge.hw.elaboration import uncollected


def plain_ports(component: wiring.Component) -> dict[str, Any]:
    """The port `bus.data[1]` becomes `bus_data_1`, where Amaranth would double the underscores."""
    return {
        "_".join(map(str, path)): (Value.cast(value), None)
        for path, _, value in component.signature.flatten(component)
        if isinstance(Value.cast(value), Signal)
    }


@uncollected()
def plain_verilog(component: wiring.Component, name: str) -> str:
    return str(verilog.convert(component, name=name, ports=plain_ports(component), emit_src=False))
