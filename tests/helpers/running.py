"""Physical plants, and plain loops on their full matrices: held, late, clipped, and filtered."""

import control
import networkx as nx
import numpy as np
from control.exception import slycot_check
from scipy import linalg
from scipy.optimize import minimize_scalar

from graphon_control import GraphonSystem, W, per_node

FORCE = np.array([[0.0], [1.0]])
KINDS = ["identical", "unlike", "few inputs", "mass"]


def masses(kind="identical", size=5, dt=0, graph=None, ground=1.0):
    """Lightly damped masses on springs, each tied to the ground."""
    graph = graph or nx.path_graph(size)
    A = np.array([[0, 1], [-ground, -0.05]]) + np.array([[0, 0], [-1.0, 0]]) * W
    options = {"coupling": "laplacian", "states": ["p", "v"]}
    spread = np.linspace(0.5, 2, size)
    if kind == "unlike":
        A = per_node([np.diag([1, each]) for each in spread]) * A
    elif kind == "few inputs":
        options["actuated"] = [size - 1, 0]
    elif kind == "mass":
        options["E"] = np.diag([1, 2.0]) + np.diag([0, 0.1]) * W
    system = GraphonSystem(graph, A, FORCE, **options)
    return system.sample(dt) if dt else system


def matrices(system):
    plant = system.to_statespace()
    return plant.A, plant.B


def held_loop(a, b, law, x0, step, count, every=1, late=0, limits=None, force=None, discrete=False):
    """States, inputs and commands at `count` + 1 times a `step` apart.

    `law(t, x)` runs `every` so many steps and arrives `late` by so many. `force(t)` is linear over
    each step.
    """
    n = len(a)
    generator = np.zeros((3 * n, 3 * n))
    generator[:n, :n] = a
    generator[: 2 * n, n:] = np.eye(2 * n)
    moved, level, slope = np.hsplit(linalg.expm(generator * step)[:n], 3)
    if discrete:
        moved, level, slope = a, np.eye(n), np.zeros((n, n))
    force = force or (lambda t: np.zeros(n))
    x = np.ravel(x0) * 1.0
    commands, rows = [], []
    for k in range(count + 1):
        t = k * step
        commands.append(law(t, x) if k % every == 0 else commands[-1])
        u = commands[k - late] if k >= late else 0 * commands[0]
        u = np.clip(u, *limits) if limits else u
        rows.append((x, u, commands[-1]))
        x = moved @ x + level @ (b @ u + force(t)) + slope @ (force(t + step) - force(t)) / step
    return [np.array(each).T for each in zip(*rows)]


def loop_gain(design, system=None):
    """L at the plant's input, from the python-control forms."""
    system = system or design.system
    return -design.to_statespace() * system.to_statespace()


def peak_gain(system):
    """Slycot's H∞ norm if that is installed, and else a search about the best frequencies."""
    if slycot_check():
        return control.linfnorm(system, 1e-12)[0]

    def gains(omega):
        points = np.exp(1j * np.atleast_1d(omega)) if system.dt else 1j * np.atleast_1d(omega)
        states = np.linalg.solve(
            points[:, None, None] * np.eye(system.nstates) - system.A, system.B[None] + 0j
        )
        return np.linalg.norm(system.C @ states + system.D, 2, axis=(1, 2))

    poles = np.log(system.poles() + 1e-300j) if system.dt else system.poles()
    grid = np.union1d(np.geomspace(1e-4, np.pi if system.dt else 1e6, 600), [0, *abs(poles.imag)])
    values = gains(grid)
    best = values.max()
    for i in np.argsort(-values)[:8]:
        around = grid[max(i - 1, 0)], grid[min(i + 1, len(grid) - 1)]
        found = minimize_scalar(lambda w: -gains(w)[0], bounds=around, options={"xatol": 1e-9})
        best = max(best, -found.fun)
    return best


def disk_margin(loop):
    identity = np.eye(loop.ninputs)
    sensitivity = control.feedback(control.ss([], [], [], identity, loop.dt), loop)
    return 1 / peak_gain(sensitivity - identity / 2)


def radius_with_delay(loop, steps):
    """The spectral radius of a discrete loop with all inputs so many steps late."""
    m = loop.ninputs
    size = steps * m
    line = control.ss(np.eye(size, k=-m), np.eye(size, m), np.eye(m, size, size - m), 0, loop.dt)
    return abs(control.feedback(loop * line if steps else loop, np.eye(m)).poles()).max()


def growth_with_delay(loop, delay):
    """The largest real part of a continuous loop with a delay, by a Padé approximation."""
    one = control.ss(control.tf(*control.pade(delay, 8)))
    line = control.append(*[one] * loop.ninputs)
    return control.feedback(loop * line, np.eye(loop.ninputs)).poles().real.max()
