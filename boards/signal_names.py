"""Names for Amaranth's signals that are the same under every version of Python.

Amaranth names a signal after its variable, which it finds in the caller's bytecode. That differs
from one Python to the next. yosys orders its work by name, so the netlist would differ too.
"""

import ast
import linecache
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from itertools import islice
from typing import Any

from amaranth import tracer

_from_bytecode = tracer.get_var_name


@contextmanager
def names_from_source() -> Iterator[None]:
    """Meanwhile, Amaranth finds the variable in the caller's source."""
    earlier, tracer.get_var_name = tracer.get_var_name, _from_source
    try:
        yield
    finally:
        tracer.get_var_name = earlier
        _assigned_calls.cache_clear()


def _from_source(depth: int = 2, default: Any = ...) -> Any:
    if default is ...:  # a clock domain's name, which has a meaning
        return _from_bytecode(depth + 1)
    frame = sys._getframe(depth)
    _, line, _, column = next(islice(frame.f_code.co_positions(), frame.f_lasti // 2, None))
    return _assigned_calls(frame.f_code.co_filename).get((line, column), default)


@cache
def _assigned_calls(file: str) -> dict[tuple[int | None, int | None], str]:
    """The variable that takes each call's result, by the line and column at which the call ends."""
    names = {}

    def note(target: ast.expr, value: ast.expr | None) -> None:
        if isinstance(target, ast.Tuple) and isinstance(value, ast.Tuple):
            for pair in zip(target.elts, value.elts, strict=False):
                note(*pair)
        elif isinstance(target, ast.Name | ast.Attribute) and isinstance(value, ast.Call):
            name = target.id if isinstance(target, ast.Name) else target.attr
            names[value.end_lineno, value.end_col_offset] = name

    for node in ast.walk(ast.parse("".join(linecache.getlines(file)))):
        if isinstance(node, ast.Assign):
            note(node.targets[0], node.value)
        elif isinstance(node, ast.AnnAssign | ast.NamedExpr):
            note(node.target, node.value)
    return names
