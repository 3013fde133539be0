"""The mean of a scalar function over the spectrum: tr f(W) / n_nodes.

It is exact where the eigenvalues are within reach. Beyond that it is the mean of ξᵀf(W)ξ / n_nodes
over random signs ξ, whose variance is 2 Σ f(W)ᵢⱼ² / n_nodes² over i ≠ j. Row i of that sum is
the variance of ξᵢ (f(W)ξ)ᵢ, so a few vectors tell the standard error too, as a mean over all nodes.

Hutchinson, Communications in Statistics: Simulation and Computation 18 (1989).
"""

from dataclasses import replace

import numpy as np

from ...support.diagnostics import Result
from ...support.directions import ModalFunction
from ...support.sampling import Batch, sampled_mean, signs
from .bases import NodeState
from .calculus import EXACT, Calculus

# A batch has about this many entries, and between so many vectors. More would be wasted on a large
# network, where one batch is enough.
PROBE_ENTRIES = 1_000_000
FEWEST_IN_A_BATCH = 4
MOST_IN_A_BATCH = 32
MOST_TRACE_PROBES = 256
# The relative error allowed in f(W)ξ. That of ξᵀf(W)ξ is about its square.
VECTOR_TOL = 5e-3


def spectral_sum(calculus: Calculus, func: ModalFunction, size: int) -> Result:
    """The trace of `func` on the calculus' directions, over the `size` of the whole network."""
    settings = calculus.settings
    operator = calculus.source.operator
    if operator is None or (calculus.can_decompose and settings.method != "matrix-free"):
        values = calculus.source.eigenpairs.collect(lambda directions: func(directions)[0])
        return Result(values.sum() / size, EXACT)
    tol = max(settings.tol, VECTOR_TOL)
    rough = Calculus(operator, replace(settings, method="matrix-free", tol=tol, adaptive=False))
    count = int(np.clip(PROBE_ENTRIES // size, FEWEST_IN_A_BATCH, MOST_IN_A_BATCH))

    def draw(rng: np.random.Generator) -> Batch:
        probes = signs(rng, (count, size)).T
        images, diagnostics = rough.apply(func, NodeState(probes[:, None]), None)
        terms = images[:, 0, 0] * probes
        if not np.isfinite(terms).all():
            return Batch(np.inf, 0.0, diagnostics)
        variance = 2 * terms.var(axis=1, ddof=1).sum() / size**2 / count
        squared = replace(diagnostics, error_estimate=diagnostics.error_estimate**2)
        return Batch(float(terms.mean()), variance, squared)

    return sampled_mean(draw, MOST_TRACE_PROBES // count, "eig")
