"""A case from a seed: mostly physical plants, since random matrices have no delicate structure."""

from typing import NamedTuple

import numpy as np
from described_cases import Case, Terms
from scipy.sparse.csgraph import connected_components

COUPLINGS = ["graphon", "adjacency", "spectral", "laplacian", "normalized_laplacian"]
POSITION = np.diag([1.0, 0.0])
SPEED = np.diag([0.0, 1.0])
SPRING = np.array([[0.0, 0.0], [-1.0, 0.0]])
MOTION = np.array([[0.0, 1.0], [0.0, 0.0]])
FORCE = np.array([[0.0], [1.0]])


def is_large(seed):
    """These seeds draw 60 to 300 states, and take a while. The quick test stays below them."""
    return seed >= 100 and seed % 50 == 49


class Dice:
    """The random choices of one case, and the traits that all its parts must respect."""

    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)
        self.large = is_large(seed)
        self.decoupled = self.chance(0.3)
        self.discrete = self.chance(0.3)
        self.directed = None
        if self.coupling_chance(0.3):
            self.directed = self.pick(["drives", "listens"])
        self.tiny_leak = self.chance(0.25)
        # A tiny leak survives the sum with its neighbours only if all numbers are short.
        self.dyadic = self.tiny_leak or self.chance(0.3)
        stiff_share = 0.6 if self.large else 0.3
        self.stiff = not (self.tiny_leak and self.discrete) and self.chance(stiff_share)
        self.n_nodes = None
        self.words = []

    def chance(self, probability):
        return bool(self.rng.random() < probability)

    def coupling_chance(self, probability):
        """For a feature that couples the problem."""
        return not self.decoupled and self.chance(probability)

    def pick(self, options):
        return options[self.rng.integers(len(options))]

    def note(self, word):
        if word not in self.words:
            self.words.append(word)

    def factors(self, spread, shape=()):
        """Between 1 / spread and spread, evenly in the logarithm."""
        exponents = self.rng.uniform(-1, 1, shape) * np.log2(spread)
        if self.dyadic:
            return 2.0 ** np.trunc(exponents)
        return np.round(2.0**exponents, 6)

    def entries(self, *shape):
        return self.rng.integers(-16, 17, shape) / (16 if self.dyadic else 10)

    def by_node(self, probability, spread=3):
        """A factor for each node, or else 1."""
        if self.coupling_chance(probability):
            return self.factors(spread, (self.n_nodes, 1, 1))
        return 1.0

    def rates(self):
        """The nodes' inverse capacities or masses."""
        if not self.stiff:
            return self.by_node(0.4)
        self.note("stiff")
        return self.factors(1e3) if self.decoupled else self.by_node(1, spread=1e3)

    def leak(self, ordinary):
        if self.tiny_leak:
            exponent = int(self.rng.integers(10, 31))
            size = 2.0**-exponent
            self.note(f"leak 2**-{exponent}")
        elif self.chance(ordinary):
            size = self.factors(4) / 4
        else:
            self.note("no leak")
            return 0.0
        if self.coupling_chance(0.5):
            return size * np.eye(self.n_nodes)[self.rng.integers(self.n_nodes)].reshape(-1, 1, 1)
        return size

    def some_nodes(self):
        count = self.pick([1, 2, (self.n_nodes + 1) // 2, self.n_nodes])
        return self.rng.permutation(self.n_nodes)[:count].tolist()

    def choose_size(self, states_per_node):
        if self.large:
            states = self.pick([60, 72, 120, 200, 300])
        else:
            states = self.pick([3, 4, 5, 6, 6, 8, 8, 10, 12, 12, 16, 24])
        self.n_nodes = max(2, states // states_per_node)

    def differences(self):
        """A weight that does not see a Laplacian's mean."""
        return "c W.T W" if self.directed else self.pick(["c W", "c W", "c W W"])

    def definite(self, size):
        root = self.entries(size, size)
        square = root @ root.T
        return (square + square.T) / 4 + np.eye(size) / 2


class Model(NamedTuple):
    """In continuous time, and in units in which the typical numbers are near 1."""

    A: Terms
    B: Terms
    Q: Terms
    coupling: str = "laplacian"
    free_position: str | None = None  # "common", or "each" node's own
    may_grow: bool = False


def heat_weight(dice):
    if dice.chance(0.5):
        dice.note("costless mean")
        return Terms({dice.differences(): 1})
    if dice.coupling_chance(0.2):
        dice.note("few nodes weighed")
        weighed = np.isin(np.arange(dice.n_nodes), dice.some_nodes())
        return Terms({"c": weighed.reshape(-1, 1, 1)})
    return Terms({"c": dice.by_node(0.3)})


def heat(dice):
    dice.choose_size(1)
    rates = dice.rates()
    A = Terms({"c W": -rates, "c": -dice.leak(ordinary=0.2)})
    B = Terms({"c": rates if dice.chance(0.5) else 1})
    normalized = not (dice.tiny_leak or dice.large) and dice.chance(0.15)
    return Model(A, B, heat_weight(dice), "normalized_laplacian" if normalized else "laplacian")


def conserved(dice):
    """The inputs only move stuff between nodes. A state is a level, or else an amount."""
    dice.choose_size(1)
    # Other rates would round differently in A and in B, and nothing would be exactly conserved.
    rates = power_of_two_below(dice.rates())
    leak = Terms({"c": -dice.leak(ordinary=0.2)})
    if dice.chance(0.5):
        return Model(Terms({"c W": -rates}) + leak, Terms({"c W": rates}), heat_weight(dice))
    return Model(Terms({"W c": -rates}) + leak, Terms({"c W": 1}), heat_weight(dice))


def mechanical_weight(dice, springs):
    """The weight, and which position it leaves free."""
    choice = dice.pick(["all", "gaps and speed", "gaps and speed", "speed", "gaps"])
    dice.note(f"weighs {choice}")
    speed = Terms({"c": SPEED * dice.by_node(0.3)})
    gaps = Terms({dice.differences(): POSITION})
    if choice == "all":
        return speed + Terms({"c": POSITION}), None
    if choice == "speed":
        return speed, "common" if springs else "each"
    return gaps if choice == "gaps" else gaps + speed, "common"


def swing(dice):
    dice.choose_size(2)
    rates = dice.rates()
    damping = dice.leak(ordinary=0.9) * (rates if dice.chance(0.5) else 1)
    A = Terms({"c": MOTION - SPEED * damping, "c W": SPRING * rates})
    Q, free_position = mechanical_weight(dice, springs=True)
    B = Terms({"c": FORCE * rates})
    return Model(A, B, Q, free_position=free_position, may_grow=bool(dice.directed))


def platoon(dice):
    dice.choose_size(2)
    A = Terms({"c": MOTION - SPEED * dice.leak(ordinary=0.3)})
    Q, free_position = mechanical_weight(dice, springs=False)
    return Model(A, Terms({"c": FORCE * dice.rates()}), Q, free_position=free_position)


def oscillators(dice):
    dice.choose_size(2)
    damping = 2.0 ** -int(dice.rng.integers(4, 14))
    A = Terms({"c": MOTION + SPRING * dice.rates() - SPEED * damping, "c W": SPRING / 2})
    Q, _ = mechanical_weight(dice, springs=True)
    return Model(A, Terms({"c": FORCE}), Q, may_grow=bool(dice.directed))


def lagged_heat(dice):
    """Rooms, each with a heater and a sensor that have their own time constants."""
    dice.choose_size(3)
    room, heater, sensor = np.eye(3)
    heater_rate = dice.rates()
    # With other rates, rounding would leave the sensors of equally warm rooms a last bit apart.
    sensor_rate = power_of_two_below(dice.rates())
    node = (
        np.outer(room, heater)
        - np.diag(room) * dice.leak(ordinary=0.4)
        - np.diag(heater) * heater_rate
        + np.outer(sensor, room - sensor) * sensor_rate
    )
    A = Terms({"c": node, "c W": -np.diag(room)})
    weighed = np.diag(dice.pick([room, sensor, np.ones(3)]))
    Q = Terms({dice.pick(["c", dice.differences()]): weighed})
    return Model(A, Terms({"c": heater[:, None] * heater_rate}), Q)


def unstructured(dice):
    states = dice.pick([1, 2, 3])
    inputs = dice.pick([1, states, 2])
    dice.choose_size(states)
    stack = (dice.n_nodes,) if dice.coupling_chance(0.5) else ()
    node = dice.entries(*stack, states, states) - np.eye(states) * dice.pick([0, 1, 3])
    A = Terms({"c": node, "c W": dice.entries(states, states) / 2})
    if dice.chance(0.2):
        A = A + Terms({"c W W": dice.entries(states, states) / 32})
    B = Terms({"c": (dice.entries(states, inputs) + 1 / 32) * dice.by_node(0.3)})
    if dice.chance(0.3):
        B = B + Terms({"c W": dice.entries(states, inputs) / 4})
    Q = Terms({"c": dice.definite(states) * dice.by_node(0.3)})
    if dice.chance(0.4):
        Q = Q + Terms({"c W.T W": dice.definite(states)})
    couplings = ["graphon", "laplacian"] if dice.large else COUPLINGS + COUPLINGS[:3]
    return Model(A, B, Q, dice.pick(couplings), may_grow=True)


FAMILIES = [heat] * 4 + [conserved, swing] * 2 + [platoon, oscillators, lagged_heat]
FAMILIES += [unstructured] * 3
LARGE_FAMILIES = [heat, swing] * 3 + [conserved, oscillators, lagged_heat, unstructured]


def draw_adjacency(dice, needs_cycle, connected):
    size = dice.n_nodes
    shape = dice.pick(["path", "path", "ring", "tree", "mesh"])
    edges = [(node - 1, node) for node in range(1, size)]
    if shape in ("tree", "mesh"):
        edges = [(dice.rng.integers(node), node) for node in range(1, size)]
    if shape == "ring":
        edges.append((size - 1, 0))
    if shape == "mesh":
        edges += [dice.rng.permutation(size)[:2] for _ in range(size // 2)]
    weighted = dice.chance(0.7)
    adjacency = np.zeros((size, size))
    for start, end in edges:
        adjacency[start, end] = dice.factors(3) if weighted else 1
        if not dice.directed:
            adjacency[end, start] = adjacency[start, end]
        elif connected or dice.chance(0.5):
            adjacency[end, start] = dice.factors(3)
    if needs_cycle:
        adjacency[1, 0] = adjacency[1, 0] or 1
    if size >= 4 and not connected and dice.chance(0.15):
        shape = f"cut {shape}"
        cut = dice.rng.integers(2, size)
        adjacency[:cut, cut:] = 0
        adjacency[cut:, :cut] = 0
    dice.note(f"directed {shape}" if dice.directed else shape)
    return adjacency


def norm_bound(terms, adjacency):
    """Holds under every coupling."""
    network = max(2, 2 * adjacency.sum(axis=0).max(), 2 * adjacency.sum(axis=1).max())
    return sum(
        np.abs(value).sum(axis=-1).max() * network ** product.count("W")
        for product, value in terms.coefficients.items()
    )


def power_of_two_below(value):
    return 2.0 ** (np.frexp(value)[1] - 1)


def draw_cross_term(dice, Q, inputs, adjacency):
    """N = Q M, with M so small that the cost stays non-negative and keeps its costless modes."""
    mixing = dice.entries(Q.shape[0], inputs)
    mixing = mixing * power_of_two_below(1 / (16 * np.sqrt(norm_bound(Q, adjacency))))
    dice.note("cross term")
    return Q.mapped(lambda value: value @ mixing)


def with_weighed_integrator(Q):
    size = Q.shape[0]
    embedding = np.eye(size + 1, size)
    integrator = Terms({"c": np.diag(np.eye(size + 1)[-1]) / 2})
    return Q.mapped(lambda value: embedding @ value @ embedding.T) + integrator


def draw_integral_action(dice, model, actuated):
    dice.note("integral action")
    row = np.eye(model.A.shape[0])[[1 if model.free_position else 0]]
    if actuated:
        row = row * np.isin(np.arange(dice.n_nodes), actuated).reshape(-1, 1, 1)
    return Terms({"c": row})


def draw_load(dice, states):
    """None, any, or one that sums to exactly zero."""
    load = np.zeros((dice.n_nodes, states))
    choice = dice.pick(["none", "any", "any", "balanced"])
    if choice == "any":
        load = dice.rng.uniform(-0.5, 1, load.shape)
    if choice == "balanced":
        load[0, -1] = 1
        load[-1, -1] = -1
    return load


def draw_reference(dice, states):
    ramp = np.linspace(-1, 1, dice.n_nodes)[:, None] * np.ones(states)
    return dice.pick([20 + 0 * ramp, ramp, 21 + ramp, dice.rng.standard_normal(ramp.shape)])


def position_drifts(free_position, n_nodes):
    if free_position is None:
        return None
    groups = np.eye(n_nodes) if free_position == "each" else np.ones((n_nodes, 1))
    return np.kron(groups, [[1.0], [0.0]])


def has_one_component(adjacency):
    return connected_components(adjacency, connection="strong")[0] == 1


def draw_case(seed):
    dice = Dice(seed)
    family = dice.pick(LARGE_FAMILIES if dice.large else FAMILIES)
    dice.note(family.__name__)
    model = family(dice)
    n_nodes = dice.n_nodes
    states, inputs = model.B.shape
    # The manual defines a common speed for one connected network.
    connected = model.free_position == "common" and dice.chance(0.8)
    if dice.directed and model.coupling == "normalized_laplacian":
        connected = True  # each node needs a degree to divide by
    adjacency = draw_adjacency(dice, model.coupling == "spectral", connected)
    actuated = dice.some_nodes() if dice.coupling_chance(0.55) else None
    measured = dice.some_nodes() if dice.coupling_chance(0.55) else None
    if actuated:
        dice.note(f"{len(actuated)} actuated")
    finite = not dice.large and dice.chance(0.3)

    Q = model.Q
    R = Terms({"c": dice.definite(inputs) * dice.by_node(0.3)})
    if dice.chance(0.15):
        R = R + Terms({"c W.T W": np.eye(inputs) / 4})
    N = draw_cross_term(dice, Q, inputs, adjacency) if dice.chance(0.2) else None
    integral_action = None
    if not dice.large and n_nodes * states <= 12 and dice.chance(0.15):
        integral_action = draw_integral_action(dice, model, actuated)
        Q = with_weighed_integrator(Q)
        N = N and N.mapped(lambda value: np.eye(states + 1, states) @ value)
    Qf = dice.pick([None, Q * 4, Terms({"c": np.eye(Q.shape[0])})]) if finite else None

    whole_node = Terms({"c": np.eye(states)})
    first_state = Terms({"c": np.eye(states)[:1] * dice.by_node(0.3)})
    C = dice.pick([whole_node, first_state, first_state, Terms({"c W": np.eye(states)})])
    G = dice.pick([whole_node, model.B])
    QN = Terms({"c": dice.definite(G.shape[1]) * dice.by_node(0.3)})
    RN = Terms({"c": dice.definite(C.shape[0]) * dice.by_node(0.3) * dice.factors(30)})

    # Multiplying a number by its unit gives it in the user's units.
    spread = 1e3 if dice.chance(0.35) else 1
    if spread > 1:
        dice.note("changed units")
    all_units = dice.factors(spread, Q.shape[0])
    state_units = all_units[:states]
    input_units = dice.factors(spread, inputs)
    if dice.discrete:
        # Euler's step, short enough for heat to stay stable.
        rate = power_of_two_below(1 / max(1, norm_bound(model.A, adjacency)))
        dt = dice.pick([True, 1, 0.25, 0.1])
        step = float(dt)
        steps = dice.pick([4, 8, 32])
        carried_over = whole_node
    else:
        rate = float(dice.factors(spread))
        dt = 0
        step = dice.pick([1 / 16, 1 / 4] if model.may_grow else [1 / 16, 1 / 2, 5]) / rate
        steps = 4
        carried_over = whole_node * 0

    def dynamics(A):
        return A * (rate * (state_units[:, None] / state_units)) + carried_over

    input_scaling = rate * np.outer(state_units, 1 / input_units)
    weight_scaling = np.outer(1 / all_units, 1 / all_units)
    if integral_action:
        integral_action = integral_action * (rate * all_units[-1] / state_units)
    extra_damping = Terms({"c": -np.diag(np.eye(states)[-1]) * dice.by_node(1) / 8})
    real_A = dice.pick([model.A * 1.25, model.A + extra_damping])
    methods = ["auto", "auto", "dense", "matrix-free"] + ["eig"] * dice.decoupled
    simplification = {"rank": int(dice.rng.integers(n_nodes)), "hops": dice.pick([None, 1, 2])}

    def in_state_units(values):
        return (values * state_units).ravel()

    return Case(
        seed=seed,
        kind=tuple(dice.words),
        adjacency=adjacency,
        directed=dice.directed,
        coupling=model.coupling,
        dt=dt,
        A=dynamics(model.A),
        B=model.B * input_scaling,
        actuated=actuated,
        Q=Q * (rate * weight_scaling),
        R=R * (rate * np.outer(1 / input_units, 1 / input_units)),
        N=N and N * (rate * np.outer(1 / all_units, 1 / input_units)),
        Qf=Qf and Qf * weight_scaling,
        integral_action=integral_action,
        C=C * (1 / state_units),
        G=G * state_units[:, None],
        QN=QN * rate,
        RN=RN * (1 / rate),
        measured=measured,
        method=dice.pick(methods),
        tol=dice.pick([1e-6, 1e-8, 1e-10]),
        decoupled=dice.decoupled,
        drifts=position_drifts(model.free_position, n_nodes),
        step=step,
        steps=steps,
        finite=finite,
        x0=(dice.rng.standard_normal((n_nodes, Q.shape[0])) * all_units).ravel(),
        reference=in_state_units(draw_reference(dice, states)),
        load=in_state_units(rate * draw_load(dice, states)),
        disturbance=in_state_units(rate * dice.rng.standard_normal((n_nodes, states))),
        push=(dice.rng.standard_normal((len(actuated or adjacency), inputs)) * input_units).ravel(),
        signal=dice.rng.integers(-8, 9, 4) / 8 + 1 / 16 if dice.chance(0.6) else np.ones(4),
        recorded=dice.some_nodes(),
        real_A=dynamics(real_A),
        real_B=model.B * (input_scaling * dice.by_node(0.5, spread=2)),
        simplification=simplification,
    )
