"""The error for a mode that does not decay and is out of reach: where it lives, and a remedy."""

from collections.abc import Hashable, Sequence

import numpy as np

from ..errors import NotStabilizableError
from ..support.checks import Array
from ..support.tolerances import MODE_NOISE
from .problem import CoupledProblem

# A mode lives on the fewest nodes that hold this share of its squared norm.
NAMED_SHARE = 0.99
MOST_NAMED = 8

CONSERVED = (
    "{} is conserved, whichever nodes have inputs. Give it a small leak in A, or set a finite "
    "horizon. Or leave it out of the cost: for a sum, weigh only the differences between nodes, "
    'as W.T * W does with coupling="laplacian".'
)
# For states of no known kind, among which there may be integrators.
CONSERVED_UNNAMED = (
    "A combination of the states there, with any integrators, is conserved under every input. "
    "Change A, B or what is integrated, set a finite horizon, or leave it out of the cost."
)


class UnreachableModeError(NotStabilizableError):
    """A mode with this `eigenvalue` is out of the inputs' reach.

    `nodes` are the labels of the nodes where its left eigenvector lives, the largest share first.
    `grows` is false for a mode on the stability boundary.
    """

    def __init__(
        self, message: str, where: str, eigenvalue: complex, nodes: Sequence[Hashable], grows: bool
    ) -> None:
        super().__init__(message, where)
        self.eigenvalue = eigenvalue
        self.nodes = nodes
        self.grows = grows

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return type(self), (str(self), self.where, self.eigenvalue, self.nodes, self.grows)


def unreachable_mode(
    problem: CoupledProblem, eigenvalue: complex, vector: Array, grows: bool, norm: float
) -> UnreachableModeError:
    """The error for a mode with this left eigenvector, of a matrix of this norm."""
    # What is next to the real axis, or off the boundary without growing, is round-off.
    if abs(eigenvalue.imag) < np.sqrt(MODE_NOISE) * norm:
        eigenvalue = eigenvalue.real
    if not grows:
        discrete = problem.timeline.discrete
        eigenvalue = eigenvalue / abs(eigenvalue) if discrete else complex(0, eigenvalue.imag)
    shares = (abs(vector) ** 2).reshape(len(problem.nodes), -1).sum(axis=1)
    order = np.argsort(-(shares / shares.max()).round(9), kind="stable")
    count = np.searchsorted(np.cumsum(shares[order]), NAMED_SHARE * shares.sum()) + 1
    labels = list(dict.fromkeys(problem.label(index) for index in order[:count].tolist()))
    number = f"{eigenvalue.real + 0:.6g}"
    number += f" ± {abs(eigenvalue.imag):.6g}j" if eigenvalue.imag else ""
    where = f"the mode with eigenvalue {number} {on_nodes(labels)}"
    fault = "grows" if grows else "has a cost and does not decay"
    cause = (
        f"No feedback can stabilise {where}: it {fault}, and the inputs cannot reach it, or too "
        "faintly for double precision."
    )
    if _other_nodes_reach(problem, vector):
        remedy = "Actuate a node where it lives, change A or B there, or set a finite horizon."
    elif grows or eigenvalue != problem.timeline.discrete:
        remedy = "Change A or B there, or set a finite horizon."
    elif problem.state_names:
        remedy = CONSERVED.format(_quantity(problem, vector))
    else:
        remedy = CONSERVED_UNNAMED
    return UnreachableModeError(f"{cause} {remedy}", where, complex(eigenvalue), labels, grows)


def on_nodes(labels: Sequence[Hashable]) -> str:
    """A phrase that names the first few, each once."""
    labels = list(dict.fromkeys(labels))
    names = ", ".join(map(repr, labels[:MOST_NAMED]))
    if len(labels) > MOST_NAMED:
        names += f" and {len(labels) - MOST_NAMED:,} more"
    return f"on node{'s' * (len(labels) > 1)} {names}"


def _other_nodes_reach(problem: CoupledProblem, vector: Array) -> bool:
    """Whether an input at some node that has none would act on the mode with this left vector."""
    if not problem.words.more_nodes:
        return False
    if problem.inputs_everywhere is None:
        return True
    b = problem.inputs_everywhere()
    probe = np.random.default_rng(0).normal(size=(b.shape[0], 1))
    parts = np.column_stack([vector.real, vector.imag]) / np.linalg.norm(vector)
    typical = np.linalg.norm(b.T @ probe) / np.linalg.norm(probe)
    return bool(np.linalg.norm(b.T @ parts) > np.sqrt(MODE_NOISE) * typical)


def _quantity(problem: CoupledProblem, vector: Array) -> str:
    """What a real left vector adds up, in words."""
    weights = abs(vector).reshape(len(problem.nodes), -1)
    used = weights > np.sqrt(MODE_NOISE) * weights.max()
    names = problem.state_names
    listed = " and ".join(repr(name) for name, is_used in zip(names, used.any(axis=0)) if is_used)
    if used.sum() == 1:
        return f"The state {listed}"
    is_plain = np.allclose(vector[used.ravel()], vector[used.ravel()][0], atol=0)
    return f"{'The' if is_plain else 'A weighted'} sum of {listed} over these nodes"
