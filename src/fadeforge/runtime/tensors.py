"""PyTorch's and JAX's arrays, in and out through DLPack, with neither as a dependency."""

from importlib import import_module
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from fadeforge.model.support.errors import InputError

_Array = TypeVar("_Array", bound=NDArray[Any])

# By the package that defines an array's class: the module with its `from_dlpack`.
_LIBRARIES = {"torch": "torch", "jax": "jax.numpy", "jaxlib": "jax.numpy"}
_CPU_DEVICES = (1, 3)  # DLPack's numbers for the host's memory, and for that when it is pinned


def library_of(array: object) -> str | None:
    """The module that makes arrays like this one. None for NumPy's, and for anything else."""
    if isinstance(array, np.ndarray):
        return None
    packages = (kind.__module__.partition(".")[0] for kind in type(array).__mro__)
    return next((_LIBRARIES[name] for name in packages if name in _LIBRARIES), None)


def from_tensor(array: Any, name: str) -> Any:
    """A tensor as a NumPy array on the same memory. Anything else as it is."""
    if (library := library_of(array)) is None:
        return array
    if library == "torch":
        if array.requires_grad:
            raise InputError(f"{name}: no gradient passes through a channel. Give x.detach().")
        array = array.resolve_conj().resolve_neg()  # DLPack has no place for these two flags
    try:
        if array.__dlpack_device__()[0] in _CPU_DEVICES:
            return np.from_dlpack(array)
    except (AttributeError, BufferError, RuntimeError, TypeError, ValueError):
        pass
    raise InputError(
        f"{name}: a tensor must be dense, on the CPU and of a type that NumPy has, such as "
        "complex64. Move or convert it first, and call from outside jit, grad and vmap."
    )


def to_tensor(array: _Array, library: str | None) -> _Array:
    """Typed as NumPy's array, which it stays unless the caller gave a tensor."""
    return array if library is None else cast(_Array, import_module(library).from_dlpack(array))
