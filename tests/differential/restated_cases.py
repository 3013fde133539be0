"""A case in another of the forms that the package takes. Its references stay as they are."""

from dataclasses import fields, replace
from functools import cached_property
from types import SimpleNamespace

import numpy as np
from described_cases import Case, signals_of
from scipy import sparse

from graphon_control import GraphonSystem, W, per_node

DECOUPLED_ONLY = ("approximation",)


class Restated(Case):
    """No such form keeps a plant decoupled in every case."""

    def allows(self, job):
        return job not in DECOUPLED_ONLY


class WithMass(Restated):
    """Each equation is multiplied by a power of two, which differs by node on odd seeds."""

    @cached_property
    def masses(self):
        shape = (self.n_nodes if self.seed % 2 else 1, self.A.shape[0])
        powers = np.random.default_rng([self.seed, 2]).integers(-12, 13, shape)
        return np.broadcast_to(2.0**powers, (self.n_nodes, shape[1]))

    @property
    def E(self):
        return per_node(self.masses[:, :, None] * np.eye(self.A.shape[0]))

    def unsampled(self, dt):
        A, B = (self.E * terms.expression() for terms in (self.A, self.B))
        options = {"coupling": self.coupling, "dt": dt, "actuated": self.actuated}
        return GraphonSystem(self.graphon(), A, B, E=self.E, **options)

    def written(self, name):
        return self.E * super().written(name) if name == "G" else super().written(name)

    def written_load(self, values):
        return (self.masses.ravel() * values.T).T


class InOtherNetworks(Restated):
    """The plant's own network has no edges, and each W is that of a copy."""

    def w(self):
        return W.of(self.graphon(), self.coupling)

    def unsampled(self, dt):
        A, B = (terms.expression(self.w()) for terms in (self.A, self.B))
        nothing = np.zeros_like(self.adjacency)
        return GraphonSystem(nothing, A, B, coupling="adjacency", dt=dt, actuated=self.actuated)

    def written(self, name):
        return getattr(self, name).expression(self.w())

    def allows(self, job):
        return job != "sparse" and super().allows(job)


class AsMatrices(Restated):
    """All matrices are whole. On odd seeds the package is not told which states share a node."""

    @property
    def knows_nodes(self):
        return self.seed % 2 == 0 or self.A.shape[0] == 1

    def whole(self, name):
        return getattr(self, name).full(self.network).rounded()

    def matrices(self):
        """A, B, E and the node of each state."""
        nodes = np.arange(self.n_nodes).repeat(self.A.shape[0])
        return self.whole("A"), self.whole("B")[:, self.input_signals], None, nodes

    def unsampled(self, dt):
        A, B, E, nodes = self.matrices()
        inputs = np.repeat(self.input_nodes, self.B.shape[1])
        labels = {"state_nodes": nodes, "input_nodes": inputs} if self.knows_nodes else {}
        return GraphonSystem.from_matrices(sparse.csr_array(A), B, E=E, dt=dt, **labels)

    def written(self, name):
        inputs = self.input_signals
        sensors = signals_of(self.measured or range(self.n_nodes), self.C.shape[0])
        rows = {"R": inputs, "C": sensors, "RN": sensors}.get(name, slice(None))
        columns = {"R": inputs, "N": inputs, "RN": sensors}.get(name, slice(None))
        return self.whole(name)[rows][:, columns]

    @property
    def written_measured(self):
        return None

    def lqr(self):
        return Adapted(super().lqr(), self)

    def allows(self, job):
        by_node = "simulate_nodes", "average_controllability", "sparse", "steer"
        is_fine = self.knows_nodes or job not in by_node
        return is_fine and job not in ("apply_to", "lqg_cost", "sparse") and super().allows(job)

    def stated(self, values):
        """A state, or columns of them, as the package takes it."""
        return values


class WithAlgebraicStates(AsMatrices):
    """Each state has an algebraic copy, through which the other nodes and the cost see it."""

    def matrices(self):
        A, B, _, nodes = super().matrices()
        own = A * (nodes[:, None] == nodes)
        one = np.eye(len(A))
        scaling = np.diag(np.random.default_rng([self.seed, 2]).uniform(0.1, 10, len(A)))
        both = np.block([[own, A - own], [scaling, -scaling]])
        return both, np.r_[B, 0 * B], np.kron(np.diag([1, 0]), one), np.tile(nodes, 2)

    def written(self, name):
        matrix = super().written(name)
        sides = {"Q": [1, 1], "Qf": [1, 1], "N": [1, 0]}.get(name, [0, 0])
        padded = np.pad(matrix, [(side * self.n_states, 0) for side in sides])
        return np.r_[padded, 0 * padded] if name == "G" else padded

    def written_load(self, values):
        return np.r_[values, 0 * values]

    def stated(self, values):
        return np.r_[values, values]

    def allows(self, job):
        others = "open_loop", "steer", "gramian", "kalman_gain", "kalman_covariance"
        return job not in (*others, "simulate_nodes") and super().allows(job)


class Adapted:
    """A controller that takes and gives the case's own states, and its cost per node."""

    def __init__(self, controller, case):
        self.controller = controller
        self.case = case
        self.nodes = controller.system.n_nodes / case.n_nodes

    def __getattr__(self, name):
        return getattr(self.controller, name)

    def gain(self):
        return self.controller.gain()[:, : self.case.n_states]

    def riccati(self):
        return self.controller.riccati()[: self.case.n_states, : self.case.n_states]

    def control(self, x, t=0):
        return self.controller.control(self.case.stated(x), t)

    def cost(self, x):
        return self.nodes * self.controller.cost(self.case.stated(x))

    def average_cost(self, QN, G):
        return self.nodes * self.controller.average_cost(QN, G)

    def simulate(self, x, times, **options):
        response = self.controller.simulate(self.case.stated(x), times, **options)
        states = response.states[-self.case.n_states :]
        return SimpleNamespace(states=states, inputs=response.u if response.u is not None else [])

    def track(self, reference, *times, load):
        return Adapted(
            self.controller.track(self.case.stated(reference), *times, load=load), self.case
        )

    @property
    def steady_state(self):
        return np.ravel(self.controller.steady_state)[-self.case.n_states :]


FORMS = {
    "mass": WithMass,
    "networks": InOtherNetworks,
    "matrices": AsMatrices,
    "algebraic": WithAlgebraicStates,
}


def restated(case, form):
    """None if the case does not suit the form. Whole integrators would stand in another order."""
    kind = FORMS[form]
    if case.integral_action and issubclass(kind, AsMatrices):
        return None
    case = replace(case, kind=(*case.kind, form), method=case.method.replace("eig", "auto"))
    return kind(**{field.name: getattr(case, field.name) for field in fields(case)})
