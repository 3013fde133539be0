"""Damp the swings of 200 generators after a fault, with data from two hops away at most.

Each generator obeys the linearised swing equation, and lines pull neighbouring angles together:

    angle' = frequency,    frequency' = -0.1 frequency - (Laplacian angle) + power.

Angles are in radians and power is per unit, with 1 p.u./rad on each line. The unit of time is
0.2 s, which suits an inertia constant of 6.3 s at 50 Hz. The picture is in seconds and millihertz.

Saves swing.png in the current folder.
"""

import control
import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
from scipy.integrate import simpson

from graphon_control import GraphonLQR, GraphonSystem, SpectralApproximation, W

SECONDS = 0.2  # in one unit of time
MILLIHERTZ = 1000 / (2 * np.pi * SECONDS)  # in one unit of frequency

grid = nx.connected_watts_strogatz_graph(200, 4, 0.1, seed=0)
generator = control.ss(
    [[0, 1], [0, -0.1]], [[0], [1]], np.eye(2), 0, states=["angle", "frequency"], inputs="power"
)
system = GraphonSystem.from_statespace(
    grid, generator, state_coupling=[[0, 0], [-1, 0]], coupling="laplacian"
)
# Weigh angle differences across lines, and frequencies. A common shift of all angles is free.
optimal = GraphonLQR(system, Q=np.diag([1, 0]) * W + np.diag([0, 1]))
local = SpectralApproximation(optimal, hops=2)

x0 = np.zeros((200, 2))
x0[:5, 1] = 100 / MILLIHERTZ  # a short circuit, now cleared, has sped up five nearby generators
excess, worst = local.cost(x0) / optimal.cost(x0) - 1, local.cost_bound - 1
print(f"2 hops cost {excess:.1%} more than the optimum here, and {worst:.1%} more at worst")
assert 0 < excess <= worst

# The local gain reads nothing beyond two hops, and integrating its loop gives the cost claimed.
plant, K, times = system.to_statespace(), local.gain(), np.linspace(0, 30, 601)
assert np.allclose(K[(nx.floyd_warshall_numpy(grid) > 2).repeat(2, axis=1)], 0)
loop = control.ss(plant.A - plant.B @ K, plant.B, np.eye(400), 0)
x = control.initial_response(loop, times, x0.ravel()).states
running = ((nx.incidence_matrix(grid, oriented=True).T @ x[::2]) ** 2).sum(axis=0)
running += (x[1::2] ** 2 + (K @ x) ** 2).sum(axis=0)
assert np.isclose(simpson(running, x=times) / 200, local.cost(x0), rtol=1e-4)

loops = {"Optimal": optimal, f"2 hops: {excess:.1%} more cost, {worst:.1%} at worst": local}
shown = times[:301]
seconds, free = SECONDS * shown, MILLIHERTZ * system.simulate(x0, shown).states[1::2]
figure, axes = plt.subplots(
    2, 2, figsize=(10, 5.6), sharex=True, sharey="row", layout="constrained"
)
for (top, bottom), (title, controller) in zip(axes.T, loops.items()):
    response = controller.simulate(x0, shown)
    band = top.fill_between(seconds, free.min(axis=0), free.max(axis=0), color="0.88")
    for ax, curves in (top, MILLIHERTZ * response.states[1::2]), (bottom, response.inputs):
        others = ax.plot(seconds, curves[5:].T, color="tab:blue", lw=0.5)
        faulted = ax.plot(seconds, curves[:5].T, color="tab:orange", lw=1)
    top.set_title(title)
    bottom.set_xlabel("time (s)")
axes[0, 0].set_ylabel("frequency deviation (mHz)")
axes[1, 0].set_ylabel("control power (p.u.)")
names = ["5 generators at the fault", "the other 195", "range without control"]
figure.legend([faulted[0], others[0], band], names, loc="outside lower center", ncols=3)
figure.savefig("swing.png", dpi=100)
