"""What a beat of several samples needs beyond copies. Each takes log2(samples) cycles."""

from amaranth.hdl import Module, Mux, Value

from fadeforge.hw.pipeline import Pipeline, register
from fadeforge.hw.size import bits_for


def ramp(m: Module, start: Value, step: Value, count: int) -> list[Value]:
    """start + n * step for each n below `count`, wrapped to the width of `start`."""
    values = [start]
    for stride in reversed(range(bits_for(count))):
        pairs = ((value, (value + (step << stride))[: len(start)]) for value in values)
        values = [register(m, value, "ramp") for pair in pairs for value in pair]
        step = register(m, step, "slope")
    return values


def barrel(m: Module, words: list[Value], places: Value) -> list[Value]:
    """The words moved up by so many places. Those at the top come round to the bottom."""
    if len(words) == 1:
        return words
    p = Pipeline(m, words=tuple(words), places=places)
    for bit in range(len(places)):
        moved = (*p.words[-(1 << bit) :], *p.words[: -(1 << bit)])
        p.step(words=tuple(Mux(p.places[bit], *pair) for pair in zip(moved, p.words, strict=True)))
    return list(p.words)
