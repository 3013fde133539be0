"""One description of a problem, which gives both the package's objects and the full matrices."""

from dataclasses import dataclass, replace
from functools import cached_property, reduce
from operator import add, matmul, mul

import numpy as np
import precise_references as references
from flint import arb
from precise_matrices import blocks, exponential, identity, precise, zeros

from graphon_control import GraphonKalman, GraphonLQR, GraphonSystem, StepGraphon, W, per_node


class Terms:
    """A sum of products such as "c W" or "c W.T W", each with its coefficient c.

    A coefficient is a node matrix, or a stack with one for each node. Since a product has only one,
    the package and the reference start from the very same numbers.
    """

    def __init__(self, coefficients):
        self.coefficients = {
            product: np.atleast_2d(np.asarray(value, dtype=float))
            for product, value in coefficients.items()
        }
        self.shape = next(iter(self.coefficients.values())).shape[-2:]

    def __add__(self, other):
        total = dict(self.coefficients)
        for product, value in other.coefficients.items():
            total[product] = total.get(product, 0) + value
        return Terms(total)

    def __mul__(self, factors):
        """Entry by entry."""
        return self.mapped(lambda value: value * factors)

    def __str__(self):
        return " + ".join(
            f"({product}, c={'per node ' * (value.ndim == 3)}{shortened(value)})"
            for product, value in self.coefficients.items()
        )

    def mapped(self, function):
        return Terms({product: function(value) for product, value in self.coefficients.items()})

    def expression(self, w=W):
        products = []
        for product, value in self.coefficients.items():
            if self.shape == (1, 1):
                coefficient = per_node(value[:, 0, 0]) if value.ndim == 3 else value.item()
            else:
                coefficient = per_node(value) if value.ndim == 3 else value
            factors = {"c": coefficient, "W": w, "W.T": w.T}
            products.append(reduce(mul, [factors[name] for name in product.split()]))
        return reduce(add, products)

    def full(self, network):
        n_nodes = len(network)
        rows, columns = self.shape
        factors = {"W": network, "W.T": network.T, "c": identity(n_nodes)}
        total = zeros(n_nodes * rows, n_nodes * columns)
        for product, value in self.coefficients.items():
            between = reduce(matmul, [factors[name] for name in product.split()]).objects()
            stack = np.broadcast_to(value, (n_nodes, rows, columns)).astype(object)
            # The axes are: receiving node, row, sending node, column.
            within = stack[:, :, None, :] if product[0] == "c" else stack.transpose(1, 0, 2)[None]
            total = total + precise((between[:, None, :, None] * within).reshape(total.shape))
        return total


def shortened(values):
    text = np.array2string(np.squeeze(values), precision=4, threshold=60, separator=",")
    return "".join(text.split())


def signals_of(nodes, per_node_count):
    return [node * per_node_count + index for node in nodes for index in range(per_node_count)]


@dataclass(frozen=True, repr=False)
class Case:
    """Q, N, Qf and x0 cover any integrators. The other states and matrices leave them out."""

    seed: int
    kind: tuple
    adjacency: np.ndarray
    directed: str | None
    coupling: str
    dt: float | bool
    A: Terms
    B: Terms
    actuated: list | None
    Q: Terms
    R: Terms
    N: Terms | None
    Qf: Terms | None
    integral_action: Terms | None
    C: Terms
    G: Terms
    QN: Terms
    RN: Terms
    measured: list | None
    method: str
    tol: float
    decoupled: bool
    drifts: np.ndarray | None  # the directions in which positions may move on
    step: float  # of the grid that holds all times
    steps: int
    finite: bool
    x0: np.ndarray
    reference: np.ndarray
    load: np.ndarray
    disturbance: np.ndarray
    push: np.ndarray  # an open-loop input
    signal: np.ndarray  # scales the last four, at the times that `marks` picks
    recorded: list
    real_A: Terms  # the plant that a design is applied to
    real_B: Terms
    simplification: dict  # the arguments of SpectralApproximation
    is_sampled: bool = False  # then A and B are continuous, and held over `dt`

    def __repr__(self):
        shown = "directed coupling dt A B actuated Q R N Qf integral_action C G QN RN measured"
        edges = {
            (int(row), int(column)): float(self.adjacency[row, column])
            for row, column in np.argwhere(self.adjacency)
            if self.directed or row < column
        }
        lines = [
            f"draw_case({self.seed}): {self.summary}",
            f"edges = {edges if len(edges) <= 60 else len(edges)}",
            *(f"{name} = {getattr(self, name)}" for name in shown.split()),
            f"horizon = {self.horizon}",
            f"times = {shortened(self.times)}",
        ]
        return "\n  ".join(lines)

    @property
    def summary(self):
        words = [
            *self.kind,
            f"{self.n_nodes}x{self.A.shape[0]} states",
            "decoupled" if self.decoupled else "coupled",
            "sampled" if self.is_sampled else "discrete" if self.dt else "continuous",
            "finite" if self.finite else "infinite",
            f"method={self.method}",
            f"tol={self.tol:g}",
        ]
        return ", ".join(words)

    @property
    def n_nodes(self):
        return len(self.adjacency)

    @property
    def n_states(self):
        return self.n_nodes * self.A.shape[0]

    @property
    def input_nodes(self):
        return self.actuated or list(range(self.n_nodes))

    @property
    def marks(self):
        """The grid points that are recorded, and at which signals have kinks. They are uneven."""
        return [0, self.steps // 4, self.steps // 2, self.steps]

    @property
    def times(self):
        return self.step * np.array(self.marks)

    @property
    def signal_on_grid(self):
        return np.interp(np.arange(self.steps + 1), self.marks, self.signal)

    @property
    def horizon(self):
        return self.times[-1] if self.finite else None

    # The package's objects, fresh at each call.

    def graphon(self):
        return StepGraphon(self.adjacency, directed=self.directed)

    def unsampled(self, dt):
        A, B = self.A.expression(), self.B.expression()
        options = {"coupling": self.coupling, "dt": dt, "actuated": self.actuated}
        return GraphonSystem(self.graphon(), A, B, **options)

    def system(self):
        return self.unsampled(0).sample(self.dt) if self.is_sampled else self.unsampled(self.dt)

    def written(self, name):
        """A weight, a covariance, C, G or the integral action, as the package is given it."""
        return getattr(self, name).expression()

    def written_load(self, values):
        return values

    @property
    def written_measured(self):
        return self.measured

    def allows(self, job):
        return True

    def lqr(self):
        optional = [name for name in ("N", "Qf", "integral_action") if getattr(self, name)]
        return GraphonLQR(
            self.system(),
            self.written("Q"),
            self.written("R"),
            horizon=self.horizon,
            method=self.method,
            tol=self.tol,
            **{name: self.written(name) for name in optional},
        )

    def kalman(self, system=None):
        return GraphonKalman(
            system or self.system(),
            self.written("QN"),
            self.written("RN"),
            C=self.written("C"),
            G=self.written("G"),
            measured=self.written_measured,
            method=self.method,
            tol=self.tol,
        )

    # The full matrices.

    @property
    def oriented_adjacency(self):
        """Row i holds what node i listens to."""
        return self.adjacency.T if self.directed == "drives" else self.adjacency

    @cached_property
    def network(self):
        adjacency = precise(self.oriented_adjacency)
        if self.coupling == "adjacency":
            return adjacency
        if self.coupling == "graphon":
            return adjacency / self.n_nodes
        if self.coupling == "spectral":
            return adjacency / references.spectral_radius(adjacency)
        degrees = adjacency.objects().sum(axis=1)
        laplacian = precise(np.diag(degrees)) - adjacency
        if self.coupling == "laplacian":
            return laplacian
        scaling = precise(np.diag([degree.rsqrt() if degree > 0 else arb(0) for degree in degrees]))
        return scaling @ laplacian @ scaling

    @cached_property
    def embedding(self):
        """Takes the plant's state to the controller's, whose integrators are then zero."""
        return precise(np.kron(np.eye(self.n_nodes), np.eye(self.Q.shape[0], self.A.shape[0])))

    @cached_property
    def input_signals(self):
        return signals_of(self.input_nodes, self.B.shape[1])

    @cached_property
    def _dynamics(self):
        """A, and the matrix through which inputs, loads and noise enter."""
        A = self.A.full(self.network)
        size = self.n_states
        if not self.is_sampled:
            return A, identity(size)
        zero = zeros(size, size)
        step = exponential(blocks([[A, identity(size)], [zero, zero]]) * self.dt)
        return step[:size, :size], step[:size, size:]

    def held(self, columns):
        return self._dynamics[1] @ columns

    @cached_property
    def plant(self):
        return self._dynamics[0], self.held(self.B.full(self.network)[:, self.input_signals])

    @cached_property
    def integration(self):
        """Takes the plant's state to what the integrators take in, in the controller's layout."""
        if not self.integral_action:
            return zeros(*self.embedding.shape)
        last = np.eye(self.Q.shape[0])[:, -1:]
        return self.integral_action.mapped(lambda row: last @ row).full(self.network)

    def state_weight(self, terms):
        """An integrator that takes nothing in has no weight."""
        live = (self.embedding + self.integration).rounded().any(axis=1)
        mask = precise(np.diag(live.astype(float)))
        return mask @ terms.full(self.network) @ mask

    @cached_property
    def problem(self):
        A, B = self.plant
        embedding = self.embedding
        A = (embedding @ A + self.integration) @ embedding.T
        if self.dt:
            A = A + identity(len(A)) - embedding @ embedding.T
        B = embedding @ B
        inputs = self.input_signals
        R = self.R.full(self.network)[np.ix_(inputs, inputs)]
        N = self.N.full(self.network)[:, inputs] if self.N else zeros(*B.shape)
        return references.Problem(A, B, self.state_weight(self.Q), R, N, bool(self.dt))

    @cached_property
    def final_weight(self):
        return self.state_weight(self.Qf) if self.Qf else zeros(*self.problem.Q.shape)

    @cached_property
    def noise(self):
        G = self.held(self.G.full(self.network))
        return G @ self.QN.full(self.network) @ G.T

    @cached_property
    def filter_problem(self):
        """The regulator problem that is dual to the filter."""
        sensors = signals_of(self.measured or range(self.n_nodes), self.C.shape[0])
        C = self.C.full(self.network)[sensors, :]
        RN = self.RN.full(self.network)[np.ix_(sensors, sensors)]
        A = self.plant[0]
        return references.Problem(A.T, C.T, self.noise, RN, zeros(*C.T.shape), bool(self.dt))

    # Solutions that several jobs share.

    @cached_property
    def finite_optimum(self):
        return references.FiniteOptimum([self.problem] * self.steps, self.final_weight, self.step)

    @cached_property
    def stationary_riccati(self):
        return references.algebraic_riccati(self.problem)

    @cached_property
    def filter_covariance(self):
        return references.algebraic_riccati(self.filter_problem)

    def riccati(self, mark=0):
        return self.finite_optimum.riccati[mark] if self.finite else self.stationary_riccati

    def gain(self, mark=0):
        return self.finite_optimum.gains[mark] if self.finite else self.problem.gain(self.riccati())

    # Related cases.

    def sampled(self):
        """Of a continuous case."""
        return replace(self, dt=self.step, is_sampled=True)

    def real_plant(self):
        return replace(self, A=self.real_A, B=self.real_B)

    def without_edges(self):
        return replace(self, adjacency=0 * self.adjacency, coupling="adjacency")

    def with_round_off(self):
        """Each number moved in its last bit. Zeros, a step's ones and symmetry are structure."""
        rng = np.random.default_rng(self.seed)

        def moved(values):
            signs = rng.choice([-1, 1], values.shape)
            if values.shape[-1] == values.shape[-2]:
                signs = np.triu(signs) + np.swapaxes(np.triu(signs, 1), -1, -2)
            return values + signs * np.spacing(values) * (values != 0)

        def moved_but_for_ones(values):
            return np.where(values == 1, 1, moved(values))

        names = ("A", "B", "Q", "R", "C", "real_A", "real_B")
        terms = {name: getattr(self, name).mapped(moved_but_for_ones) for name in names}
        return replace(self, adjacency=moved(self.adjacency), **terms)

    def with_rounded_entries(self):
        """Each entry of the full A moved in its last bit, so that no row keeps its exact sum."""
        A, B = self.plant
        signs = np.random.default_rng(self.seed).choice([-1, 1], A.shape)
        moved = replace(self)
        vars(moved)["plant"] = A + precise(signs * 2.0**-53 * A.rounded()), B
        return moved
