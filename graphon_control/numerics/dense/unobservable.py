"""Unobservable and uncontrollable modes of stacks of small matrices, up to round-off.

The unobservable subspace of (A, Q) is the largest one in the kernel of Q that A maps into itself.
That of (Aᵀ, BBᵀ) holds the uncontrollable modes (Wonham, Linear Multivariable Control, 1985).

This is for stacks; `costless` does the same for one large matrix, more accurately if it is stiff.
On the 1,000 directions of a platoon this takes 2 ms, and that 1 s.
"""

import numpy as np
from scipy.linalg import schur

from ...support.checks import Array
from ...support.tolerances import SINGULAR_LEVEL
from ..arnoldi import new_directions
from .stability import LARGEST_FOR_SVD, sides
from .stacks import diagonal, size, transpose

# Entries of a computed projector below this are the round-off of an SVD.
PROJECTOR_NOISE = 1e-14
# A coupling this small beside its terms is zero. It allows for the error in a computed eigenvalue
# of W, and in a basis that several SVDs have turned.
DECOUPLED = 1e-12
# A coupling this large beside the whole matrix is certainly not zero.
COUPLED = 1e-9


def _projector(basis: Array, chosen: Array) -> Array:
    """Onto the chosen columns. Exact zeros keep a subspace along the axes exactly there."""
    projector = (basis * chosen[:, None]) @ transpose(basis)
    return np.where(abs(projector) > PROJECTOR_NOISE, projector, 0.0)


def _spans_everything(a: Array, block: Array) -> bool:
    """Whether the Krylov space of an orthonormal block clearly fills the space (block Arnoldi)."""
    basis = rows = block.T
    negligible = COUPLED * float(size(a))
    while rows.size and len(basis) < len(a):
        rows = new_directions(basis, a @ rows.T, negligible)
        basis = np.vstack([basis, rows])
    return len(basis) >= len(a)


def _invariant_part(a: Array, basis: Array, chosen: Array) -> Array:
    """The projector on the largest a-invariant subspace within the chosen orthonormal columns."""
    result = np.zeros_like(a)
    active = np.arange(len(a))
    if a.shape[-1] > LARGEST_FOR_SVD:  # the loop below may take an SVD for each state
        active = np.flatnonzero(
            [not _spans_everything(x.T, axes[:, ~c]) for x, axes, c in zip(a, basis, chosen)]
        )
        basis = basis[active]
        chosen = chosen[active]
    while active.size:
        result[active] = inside = _projector(basis, chosen)
        outside = _projector(basis, ~chosen)
        # What leaves the subspace, against the terms whose round-off it might be.
        terms = size(abs(outside) @ abs(a[active]) @ abs(inside))[:, None, None]
        leak = outside @ a[active] @ inside / np.where(terms > 0, terms, 1)
        _, singular, rows = np.linalg.svd(np.concatenate([outside, leak], axis=1), False)
        staying = singular < DECOUPLED
        shrinks = staying.sum(axis=1) < chosen.sum(axis=1)
        active = active[shrinks]
        basis = transpose(rows)[shrinks]
        chosen = staying[shrinks]
    return result


def unobservable(a: Array, q: Array, discrete: bool, side: int) -> Array:
    """The projector on the unobservable subspace; zero if `a` has no pole on this `side` anyway.

    The side is 1 for unstable poles and 0 for marginal ones, as in `stability.sides`.
    """
    scale = np.sqrt(diagonal(q).clip(0))
    inverse = np.where(scale > 0, 1 / scale, 0)
    levels, axes = np.linalg.eigh(q * inverse[:, :, None] * inverse[:, None])
    kernel = levels[:, ::-1] <= SINGULAR_LEVEL * a.shape[-1]
    some = np.flatnonzero(kernel[:, -1])
    result = np.zeros_like(a)
    if not some.size:
        return result
    some = some[(sides(a[some], np.linalg.eigvals(a[some]), discrete) == side).any(axis=1)]
    basis = np.linalg.qr(scale[some, :, None] * axes[some, :, ::-1])[0]
    result[some] = _invariant_part(a[some], basis, kernel[some])
    return result


def _restricted(a: Array, inside: Array, discrete: bool) -> Array:
    """The dynamics on an invariant subspace, with stable poles of like size everywhere else."""
    decay = 0 if discrete else size(abs(inside) @ abs(a) @ abs(inside))[:, None, None]
    outside = np.eye(a.shape[-1]) - inside
    return inside @ a @ inside - np.where(decay > 0, decay, 1 - discrete) * outside


def is_unstabilisable(a: Array, b: Array, discrete: bool) -> Array:
    """Whether an unstable or marginally stable mode is uncontrollable."""
    # The Hautus test on left eigenvectors is the sharper, but can miss a repeated pole.
    dual = transpose(a)
    poles, modes = np.linalg.eig(dual)
    missed = (abs(transpose(modes) @ b) <= DECOUPLED * transpose(abs(modes)) @ abs(b)).all(axis=2)
    result = np.zeros(len(a), bool)
    result |= (missed & (sides(dual, poles, discrete) >= 0)).any(axis=1)

    # The kernel comes from B itself: forming BBᵀ would square its condition number.
    dual = dual[~result]
    b = b[~result]
    scale = abs(b).max(axis=2, keepdims=True)
    axes, singular, _ = np.linalg.svd(b / np.where(scale > 0, scale, 1))
    kernel = np.arange(a.shape[-1]) >= (singular > DECOUPLED).sum(axis=1, keepdims=True)
    inside = _invariant_part(dual, np.linalg.qr(scale * axes)[0], kernel)
    alone = _restricted(dual, inside, discrete)
    result[~result] = (sides(alone, np.linalg.eigvals(alone), discrete) >= 0).any(axis=1)
    return result


def without_free_modes(a: Array, q: Array, discrete: bool) -> tuple[Array, Array]:
    """Split off the free modes, unobservable and marginally stable, such as a platoon's drift.

    The cost does not depend on them, but round-off in them grows with time and would ruin it.
    Returns the dynamics with those modes decoupled and decaying, and the projector on the rest.
    """
    free = unobservable(a, q, discrete, side=0)
    some = np.flatnonzero(free.any(axis=(1, 2)))
    alone = _restricted(a[some], free[some], discrete)
    poles = np.linalg.eigvals(alone)
    side = sides(alone, poles, discrete)
    marginal = (side == 0).any(axis=1)
    unstable = (side > 0).any(axis=1)
    free[some[~marginal]] = 0
    # Rarely, unstable modes are unobservable too. They must stay, to be stabilised.
    for i in np.flatnonzero(marginal & unstable).tolist():

        def is_marginal(real: float, imaginary: float, i: int = i) -> bool:
            return side[i, abs(poles[i] - complex(real, imaginary)).argmin()] == 0

        _, basis, count = schur(alone[i], sort=is_marginal)
        free[some[i]] = basis[:, :count] @ basis[:, :count].T
    return _decoupled(a, free, discrete), np.eye(a.shape[-1]) - free


def without_lasting_modes(a: Array, q: Array, discrete: bool) -> Array:
    """The dynamics with every unobservable mode decoupled and decaying, unstable ones too."""
    a = _decoupled(a, unobservable(a, q, discrete, side=1), discrete)
    return without_free_modes(a, q, discrete)[0]


def _decoupled(a: Array, hidden: Array, discrete: bool) -> Array:
    """The dynamics across an invariant subspace, and stable ones within it."""
    rest = np.eye(a.shape[-1]) - hidden
    decay = 0 if discrete else np.where(size(a) > 0, size(a), 1)[:, None, None]
    return rest @ a @ rest - decay * hidden
