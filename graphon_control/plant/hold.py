"""The zero-order hold: a continuous plant whose input stays constant over each step of length h.

    x⁺ = Φ x + Γ (B u + d),    Φ = exp(h A),    Γ = ∫₀ʰ exp(s A) ds.

Φ and Γ are terms like any other, so the solvers see only a discrete plant. They are functions of
the eigenvalue if A is one. On the whole network they are formed if that is cheap, and else applied
by a Taylor series.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.linalg import norm
from scipy import sparse

from ..errors import InputError, TooLargeError, warn
from ..graphons.topology import Topology
from ..numerics.choice import forms_exponential
from ..numerics.costs import series_length
from ..numerics.dense.stacks import is_finite, masked, transpose
from ..numerics.dense.stepping.constant import SAFE_TO_SQUARE, held_step
from ..numerics.dense.stepping.network_step import network_step
from ..numerics.sparse.dynamics import Dynamics
from ..numerics.sparse.stepping.taylor_series import TaylorSteps, fastest_rate
from ..support.checks import Array
from ..support.directions import Directions, without_noise
from ..support.matrices import NetworkMatrix, to_dense, transposed
from ..support.products import ProductOperator
from ..support.tolerances import EPS
from .model import Plant
from .polynomial import MatrixPolynomial
from .terms import Frame, Shape, Term
from .whole import Whole, whole

# The fastest rate times the step, at which one product with Φ takes some thousands with A.
LONGEST_REACH = 1000


class Step(NamedTuple):
    """Φ and Γ, as stacks or as matrices of the whole network."""

    transition: Any
    integral: Any


class Hold:
    """Finds the `Step` of the dynamics `a`, whose nodes have n states."""

    def __init__(self, a: Term, n: int, period: float) -> None:
        self.a = a
        self.shape = (n, n)
        self.period = period
        # Only the latest, since a continuum's plant is put on one network after another.
        self._latest: tuple[Frame, Step] | None = None

    def on(self, directions: Directions) -> tuple[Step, Step]:
        """Stacks (k, n, n), and the round-off in their entries.

        That includes what the last bits of the period change. So an entry such as sin(π) counts as
        zero, and an input that the step hides from a mode is not taken for a faint one.
        A trial point at which the step overflows gets NaN: it may lie outside the spectrum.
        """
        a = self.a.evaluate(directions, self.shape)[0]
        step = Step(*held_step(np.nan_to_num(a), self.period))
        in_range = _is_in_range(step) & is_finite(a)
        if directions.exact and not in_range.all():
            raise self._overflow()
        step = Step(*(masked(part, in_range) for part in step))
        slopes = a @ step.transition, step.transition
        noise = (8 * EPS * (abs(x) + self.period * abs(slope)) for x, slope in zip(step, slopes))
        return step, Step(*noise)

    def matrices(self, frame: Frame) -> Step:
        latest = self._latest
        if latest is None or latest[0] != frame:
            latest = self._latest = frame, self._of_network(self.a.matrix(frame, self.shape))
        return latest[1]

    def _overflow(self) -> InputError:
        return InputError(
            f"The plant is unstable, and overflows within one step of {self.period:g}. Sample "
            "it with a step that is short beside its fastest growth."
        )

    def _of_network(self, a: NetworkMatrix) -> Step:
        size = a.shape[0]
        dynamics = Dynamics(a, discrete=False)
        rate = fastest_rate(dynamics)
        if forms_exponential(size, rate * self.period):
            step = Step(*network_step(to_dense(a), self.shape[0], self.period))
            if not _is_in_range(step):
                raise self._overflow()
            return Step(*map(sparse.csr_array, step))
        if rate * self.period > LONGEST_REACH:
            raise TooLargeError(
                f"The step {self.period:g} is about {rate * self.period:.2g} times the plant's "
                f"shortest time constant, and {size:,} states are too many for a dense "
                f"exponential. Sample with a step under {LONGEST_REACH / rate:.2g}, leave the "
                "fastest states out of the model, or design in continuous time."
            )
        terms = series_length(rate * self.period)
        both = dynamics, Dynamics(transposed(a), discrete=False)

        def operator(is_integral: bool) -> ProductOperator:
            products = (partial(_stepped, each, rate, self.period, is_integral) for each in both)
            return ProductOperator(a.shape, *products, terms=terms)

        return Step(operator(is_integral=False), operator(is_integral=True))


def _is_in_range(step: Step) -> Array:
    """For each of a stack, whether the solvers can multiply its entries without overflow."""
    return np.all([abs(part) < SAFE_TO_SQUARE for part in step], axis=(0, -2, -1))


def _stepped(dynamics: Dynamics, rate: float, period: float, is_integral: bool, x: Array) -> Array:
    """Φ x or Γ x, to round-off. The steps do not depend on x, so this is exactly linear."""
    start, forcing = (np.zeros_like(x), x[None]) if is_integral else (x, None)
    (end,) = TaylorSteps(dynamics, start, np.array([period]), forcing, None, None, rate, EPS)
    return end


@dataclass(eq=False, repr=False)
class Held(Term):
    """Φ, or Γ if it `is_integral`; or the transpose of either."""

    hold: Hold
    is_integral: bool
    is_transposed: bool = False

    def __post_init__(self) -> None:
        self.shape = self.hold.shape
        self.has_w = True

    @property
    def parts(self) -> tuple[Term, ...]:
        return (self.hold.a,)

    @property
    def outline(self) -> MatrixPolynomial | None:
        """Euler's step: I + h A for Φ, and h I for Γ."""
        a = self.hold.a.outline
        if a is None:
            return None
        identity = MatrixPolynomial(np.eye(self.shape[0])[None])
        euler = self.hold.period * identity if self.is_integral else identity + self.hold.period * a
        return euler.T if self.is_transposed else euler

    def on(self, topology: Topology, name: str) -> Term:
        self.hold.a.on(topology, name)  # refuses values that belong to other nodes
        return self

    def transposed(self) -> Term:
        return replace(self, is_transposed=not self.is_transposed)

    def evaluate(self, directions: Directions, shape: Shape) -> tuple[Array, Array]:
        values, noise = without_noise(*map(self._part_of, self.hold.on(directions)))
        return (transpose(values), transpose(noise)) if self.is_transposed else (values, noise)

    def matrix(self, frame: Frame, shape: Shape) -> NetworkMatrix:
        matrix = self._part_of(self.hold.matrices(frame))
        return transposed(matrix) if self.is_transposed else matrix

    def _part_of(self, step: Step) -> Any:
        return step.integral if self.is_integral else step.transition

    def __repr__(self) -> str:
        period = f"{self.hold.period:.12g}"
        a = self.hold.a
        text = f"hold({a!r}, {period})" if self.is_integral else f"exp({period} * ({a!r}))"
        return text + ".T" * self.is_transposed


def sampled(plant: Plant, period: float) -> Plant:
    """The discrete plant of a continuous one."""
    n = plant.node_shape[0]
    hold = Hold(plant.a, n, period)
    transition: Term = Held(hold, is_integral=False)
    integral: Term = Held(hold, is_integral=True)
    if isinstance(plant.a, Whole):
        transition, integral = (whole(each, plant.frame, (n, n)) for each in (transition, integral))
    held = partial(plant.ports.product, integral)
    b = held(plant.b)
    return replace(
        plant,
        dt=period,
        a=transition,
        b=b,
        b_everywhere=plant.b_everywhere and held(plant.b_everywhere),
        load_map=held(plant.load_map) if plant.load_map else integral,
        stated=plant.stated and plant.stated._replace(period=period),
        hold=(plant.b, b),
    )


def warn_if_held_twice(plant: Plant, g: Term) -> None:
    """Say so if the noise's G, as `read_matrix` gives it, is the B of a sampled plant."""
    if plant.hold and _is_held_b(g, plant, *plant.hold):
        warn(
            "G is the sampled plant's B, which holds the input already. Noise is written in the "
            "continuous plant's units, so it would be held twice. For noise on the inputs, pass "
            "the continuous plant's B as G."
        )


def _is_held_b(g: Term, plant: Plant, before: Term, after: Term) -> bool:
    """Whether it has the term `after` in it, or is a matrix with the same entries."""
    if g is after or any(_is_held_b(part, plant, before, after) for part in g.parts):
        return True
    if not isinstance(g, Whole) or g.value.shape != (plant.own_entries.sum(), plant.shape[1]):
        return False
    probe = np.random.default_rng(0).standard_normal(plant.shape[1])
    image = g.value @ probe
    gaps = (image - b.matrix(plant.frame, after.shape) @ probe for b in (before, after))
    is_before, is_after = (norm(gap) <= np.sqrt(EPS) * norm(image) for gap in gaps)
    return bool(is_after and not is_before)
