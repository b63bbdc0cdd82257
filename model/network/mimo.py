"""How a link's antenna pairs are tied together (3GPP TS 38.101-4 B.2.3, TS 38.104 G.2.3).

Pairs are numbered tx * (receive antennas) + rx, so that R = R_tx (x) R_rx.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from fadeforge.model.channels.model import Context
from fadeforge.model.channels.paths import PairGains, PathMatrix, Profile
from fadeforge.model.scenario.keys import LinkKeys
from fadeforge.model.scenario.values import read_matrix
from fadeforge.model.support.errors import InputError
from fadeforge.model.support.validation import BadKey, plain_name, reading, unknown

Complexes = NDArray[np.complex128]

# The correlation between the end antennas at (the base station, the handset).
_DOWNLINK = {"low": (0, 0), "medium": (0.3, 0.9), "medium-a": (0.3, 0.3874), "high": (0.9, 0.9)}
_UPLINK = _DOWNLINK | {"medium": (0.9, 0.3)}
# For crossed pairs of antennas: the same, and the correlation between the two polarisations.
_CROSSED = {"xpol-low": (0, 0, 0), "xpol-medium": (0.3, 0.6, 0.2), "xpol-high": (0.9, 0.9, 0.3)}
LEVELS = (*_DOWNLINK, *_CROSSED)

_ROUNDING = 2e-3  # what a matrix printed to three or four decimals may be off by


@dataclass(frozen=True, eq=False)
class Coupling:
    """Fading of the pairs = root @ independent processes. `steady` is [rx, tx]."""

    root: Complexes
    steady: Complexes
    written: bool = False  # `steady` is the user's own matrix

    @property
    def correlation(self) -> Complexes:
        return np.asarray(self.root @ self.root.conj().T)

    def factors(self, matrix: PathMatrix | None, random: bool) -> Complexes:
        """[pair, independent process]: how one part of a path reaches each antenna pair."""
        if isinstance(matrix, PairGains):
            return matrix.factors
        own = np.ones(self.steady.shape) if matrix is None else np.array(matrix)
        if random:
            return np.asarray(own.T.reshape(-1, 1) * self.root)
        factors = self.steady * own if matrix is None or self.written else own
        return np.asarray(factors.T.reshape(-1, 1), dtype=np.complex128)

    def mean_power(self, profile: Profile) -> float:
        """The profile's power, averaged over the antenna pairs."""
        if self.steady.size == 1 and not self.written and not any(p.matrix for p in profile.paths):
            return profile.power
        parts: dict[tuple[PathMatrix | None, bool], float] = {}
        for path in profile.paths:
            for random, power in ((True, path.scattered_power), (False, path.steady_power)):
                parts[path.matrix, random] = parts.get((path.matrix, random), 0.0) + power
        total = sum(power * np.sum(abs(self.factors(*part)) ** 2) for part, power in parts.items())
        return float(total / self.steady.size)


def array_correlation(ends: float, antennas: int) -> NDArray[np.float64]:
    """A uniform linear array whose end antennas have this correlation."""
    place = np.linspace(0, 1, antennas)
    return np.asarray(ends ** (place[:, None] - place) ** 2)


def couple(keys: LinkKeys, profile: Profile, context: Context, flipped: bool) -> Coupling:
    """`flipped` is an FDD return link, whose ends swap."""
    _refuse_beside_arrays(keys, context)
    receive, transmit = antennas = context.antennas
    fades = any(path.scattered_power for path in profile.paths)
    for path in profile.paths:
        if isinstance(path.matrix, tuple) and np.shape(path.matrix) != antennas:
            raise BadKey("model", _wrong_shape("its gains are", np.shape(path.matrix), antennas))
    level = "low" if keys.correlation is None else keys.correlation
    with reading("correlation"):
        if isinstance(level, str):
            standard = _standard(plain_name(level), level, context.uplink, antennas, fades)
            if keys.matrix is None:
                return standard
            root = standard.root
        elif flipped:
            order = np.arange(receive * transmit).reshape(receive, transmit).T.ravel()
            root = _users_root(level, transmit, receive)[order]
        else:
            root = _users_root(level, receive, transmit)
    if keys.matrix is None:
        return Coupling(root, _default_steady(antennas, fades))
    steady = np.array(keys.matrix).T if flipped else np.array(keys.matrix)
    if steady.shape != antennas:
        raise BadKey("matrix", _wrong_shape("it is", steady.shape, antennas))
    if not any(path.steady_power for path in profile.paths):
        raise BadKey("matrix", "it is for paths that do not fade. Use `correlation` on this link.")
    if not steady.any():
        raise BadKey("matrix", "it is all zeros. Remove the link, or give it a gain.")
    return Coupling(root, steady, written=True)


def _refuse_beside_arrays(keys: LinkKeys, context: Context) -> None:
    for name in ("correlation", "matrix"):
        if context.depends_on.arrays and getattr(keys, name) is not None:
            raise BadKey(
                name,
                f'the angles of "{keys.model}" and the nodes\' arrays already set how its antennas '
                "are tied together. Remove this key.",
            )
    if keys.correlation is not None and any(context.arrays):
        raise BadKey(
            "correlation",
            "it cannot be given beside an array or an orientation. Give the nodes only `antennas`, "
            'or remove it and take a model with angles, such as "cdl-c".',
        )


def _wrong_shape(subject: str, shape: tuple[int, ...], antennas: tuple[int, int]) -> str:
    return (
        f"{subject} for {shape[0]} receive by {shape[1]} transmit antennas, and the nodes have "
        f"{antennas[0]} by {antennas[1]}. Set the nodes' `antennas` to match."
    )


def _default_steady(antennas: tuple[int, int], fades: bool) -> Complexes:
    return (np.ones(antennas) if fades else np.eye(*antennas)).astype(np.complex128)


@cache
def _standard(
    plain: str, typed: str, uplink: bool, antennas: tuple[int, int], fades: bool
) -> Coupling:
    name = next((name for name in LEVELS if plain_name(name) == plain), None)
    if name is None:
        raise InputError(unknown("correlation", typed, LEVELS))
    if name in _CROSSED:
        return Coupling(_root(_crossed(name, uplink, antennas)), _default_steady(antennas, fades))
    at_transmitter, at_receiver = _UPLINK[name][::-1] if uplink else _DOWNLINK[name]
    transmit = _root(array_correlation(at_transmitter, antennas[1]))
    receive = _root(array_correlation(at_receiver, antennas[0]))
    return Coupling(np.kron(transmit, receive).astype(complex), _default_steady(antennas, fades))


def _crossed(name: str, uplink: bool, antennas: tuple[int, int]) -> NDArray[np.float64]:
    """R of B.2.3.2. At each end, the first half of the antennas has one polarisation."""
    at_base, at_handset = antennas if uplink else antennas[::-1]
    if at_base % 2 or (at_handset % 2 and at_handset > 1):
        raise InputError(
            f'"{name}" is for crossed pairs, and the base station has {at_base} antenna(s) and the '
            f"handset {at_handset}. Give each an even number; the handset may also have one."
        )
    alpha, beta, gamma = _CROSSED[name]
    base = array_correlation(alpha, at_base // 2)
    handset = array_correlation(beta, max(at_handset // 2, 1))
    # The base station's are at +45 and -45 degrees. They are opposed at a horizontal antenna, which
    # comes first, and alike at a vertical one.
    slants = [np.kron([[1, sign * gamma], [sign * gamma, 1]], base) for sign in (-1, 1)]
    own = [np.kron(np.diag(row), handset) for row in np.eye(min(at_handset, 2))]
    ends = zip(slants, own, strict=False)
    return np.asarray(sum(np.kron(h, b) if uplink else np.kron(b, h) for b, h in ends))


def _users_root(given: object, receive: int, transmit: int) -> Complexes:
    if not isinstance(given, Mapping):
        return _root(_read_correlation(given, receive * transmit, "antenna pair"))
    roots = {"tx": np.eye(transmit, dtype=complex), "rx": np.eye(receive, dtype=complex)}
    for side, matrix in given.items():
        with reading(side):
            if side not in roots:
                raise InputError(unknown("key", side, roots))
            roots[side] = _root(_read_correlation(matrix, len(roots[side]), "antenna"))
    return np.asarray(np.kron(roots["tx"], roots["rx"]), dtype=np.complex128)


def _read_correlation(given: object, size: int, item: str) -> Complexes:
    matrix = np.array(read_matrix(given))
    if matrix.shape != (size, size):
        raise InputError(f"expected {size} rows of {size}: one for each {item}.")
    if np.abs(matrix - matrix.conj().T).max() > _ROUNDING:
        raise InputError("a correlation matrix must equal its own conjugate transpose.")
    if np.abs(matrix.diagonal() - 1).max() > _ROUNDING:
        raise InputError("a correlation matrix has ones on its diagonal. Set power with `gain`.")
    values, vectors = np.linalg.eigh((matrix + matrix.conj().T) / 2)
    if values[0] < -_ROUNDING:
        raise InputError(
            f"no signals have this correlation: it has a negative eigenvalue, {values[0]:.3g}. "
            "Make the entries off the diagonal smaller."
        )
    return matrix if values[0] > 0 else (vectors * np.maximum(values, 0)) @ vectors.conj().T


def _root(correlation: NDArray[np.inexact]) -> Complexes:
    """A Cholesky factor, since its zeros save mix entries, that allows a singular matrix."""
    left = correlation.astype(np.complex128)
    columns = []
    for index in range(len(left)):
        if left[index, index].real > 1e-9:
            column = left[:, index] / np.sqrt(left[index, index].real)
            column[np.abs(column) < 1e-9] = 0
            left = left - np.outer(column, column.conj())
            columns.append(column)
    root = np.stack(columns, axis=1)
    return np.asarray(root / np.linalg.norm(root, axis=1, keepdims=True))
