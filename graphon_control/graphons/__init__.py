"""Networks and graphons, and named families of graphons."""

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
