"""A pytest plugin that runs the kernel's code for AVX-512 on a processor that lacks it.

The kernel is emitted as for AVX-512, and each of those instructions is then made from narrower
ones. Give it a FADEFORGE_CACHE of its own, since the cache's key does not know of it.
"""

from fadeforge.model.twin.kernel.emit import Code, Value, joined, vector_of

_HALVES = {
    "llvm.x86.avx512.pmaddw.d.512": "llvm.x86.avx2.pmadd.wd",
    "llvm.x86.avx512.pmul.hr.sw.512": "llvm.x86.avx2.pmul.hr.sw",
    "llvm.x86.avx512.psrav.d.512": "llvm.x86.avx2.psrav.d.256",
}
_start, _call = Code.__init__, Value.call


def _with_avx512(code, builder, features):
    _start(code, builder, features | {"avx512bw"})


def _from_narrower(value, name, *others, returns=None):
    if name == "llvm.x86.avx512.vpermi2var.d.512":
        indices, table = others[0], joined([value, others[1]])
        return vector_of([table.lane(indices.lane(n) & 31) for n in range(16)])
    if name not in _HALVES:
        return _call(value, name, *others, returns=returns)
    half = value.lanes // 2
    returns = returns and type(returns)(returns.element, returns.count // 2)
    return joined(
        [
            _call(value.pick(lanes), _HALVES[name], others[0].pick(lanes), returns=returns)
            for lanes in (range(half), range(half, 2 * half))
        ]
    )


Code.__init__, Value.call = _with_avx512, _from_narrower
