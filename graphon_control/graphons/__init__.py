"""Networks and graphons, and named families of graphons.

The public names are in base, step, continuum, families and spectrum. The other files are inner:

    adjacency               checks what a user passes as a network, with labelled (networkx and
                            pandas), entries (arrays), linear_operators and cluster/ (Dask)
    topology, directed      what the solvers see of a graphon: its nodes, and the operator W
    couplings               W from the adjacency matrix, with spectral_radius to scale it
    drawing, node_values    the method `draw`, and the values by which it colours the nodes
"""

from .continuum import FiniteRankGraphon, KernelGraphon
from .families import block_model, constant, power_law, sinusoidal, small_world, uniform_attachment
from .step import StepGraphon

__all__ = [
    "FiniteRankGraphon",
    "KernelGraphon",
    "StepGraphon",
    "block_model",
    "constant",
    "power_law",
    "sinusoidal",
    "small_world",
    "uniform_attachment",
]
