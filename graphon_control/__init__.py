"""Optimal LQR control of large networks and graphons, for python-control.

The method is that of Shuang Gao and Peter E. Caines, "Optimal and Approximate Solutions to Linear
Quadratic Regulation of a Class of Graphon Dynamical Systems".
"""

from . import graphons
from .controllers.approximation import SpectralApproximation
from .controllers.controllability import average_controllability, gramian, modal_controllability
from .controllers.design import AppliedController
from .controllers.kalman import GraphonKalman
from .controllers.linear import Controller
from .controllers.local import LocalController, LocalTracker
from .controllers.lqg import GraphonLQG
from .controllers.lqr import GraphonLQR
from .controllers.predictive import GraphonMPC
from .controllers.sparse import SparseLQR
from .controllers.steering import steer
from .controllers.system import GraphonSystem
from .controllers.tracking import TrackingController
from .errors import (
    AccuracyWarning,
    AsymmetryError,
    ConvergenceError,
    GraphonError,
    GraphonWarning,
    InfeasibleError,
    InputError,
    NotStabilizableError,
    TooLargeError,
)
from .graphons import FiniteRankGraphon, KernelGraphon, StepGraphon
from .graphons.base import Graphon
from .graphons.spectrum import Spectrum
from .plant.expression import Expression, Polynomial, W, per_node
from .readers import read_network
from .results.comparison import Comparison
from .results.margins import Margins
from .results.plans import PlanComparison, PlanResponse
from .results.records import CostSplit, EigendirectionRatios, RiccatiSolutions, StateSplit
from .results.response import NetworkResponse
from .results.transition import SteeringResponse
from .support.diagnostics import Diagnostics
from .support.progress import show_progress

__version__ = "0.1.0"

__all__ = [
    "AccuracyWarning",
    "AppliedController",
    "AsymmetryError",
    "Comparison",
    "Controller",
    "ConvergenceError",
    "CostSplit",
    "Diagnostics",
    "EigendirectionRatios",
    "Expression",
    "FiniteRankGraphon",
    "Graphon",
    "GraphonError",
    "GraphonKalman",
    "GraphonLQG",
    "GraphonLQR",
    "GraphonMPC",
    "GraphonSystem",
    "GraphonWarning",
    "InfeasibleError",
    "InputError",
    "KernelGraphon",
    "LocalController",
    "LocalTracker",
    "Margins",
    "NetworkResponse",
    "NotStabilizableError",
    "PlanComparison",
    "PlanResponse",
    "Polynomial",
    "RiccatiSolutions",
    "SparseLQR",
    "SpectralApproximation",
    "Spectrum",
    "StateSplit",
    "SteeringResponse",
    "StepGraphon",
    "TooLargeError",
    "TrackingController",
    "W",
    "average_controllability",
    "gramian",
    "graphons",
    "modal_controllability",
    "per_node",
    "read_network",
    "show_progress",
    "steer",
]
