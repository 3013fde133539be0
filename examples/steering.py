"""Move the activity of a brain-like network from one module to another with the least energy.

Each of 120 regions decays, and is excited by its neighbours. This is the linear model of network
neuroscience, with the adjacency matrix scaled so that all activity dies out by itself:

    activity' = -activity + (adjacency activity) / (1 + largest eigenvalue) + input.

Activity is a deviation from rest, in arbitrary units. Time is in units of a lone region's decay
time. The energy is ∫ input² dt, summed over the regions.

Saves steering.png in the current folder.
"""

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
from scipy.linalg import expm, solve_continuous_lyapunov

from graphon_control import GraphonSystem, W, steer

# Four modules in a chain, each denser than the last.
chances = np.diag([0.2, 0.3, 0.4, 0.5]) + 0.02 * (np.eye(4, k=1) + np.eye(4, k=-1))
brain = nx.stochastic_block_model([30] * 4, chances, seed=0)
adjacency = nx.to_numpy_array(brain)
scale = 1 + np.linalg.eigvalsh(adjacency).max()
system = GraphonSystem(brain, A=W / scale - 1, coupling="adjacency")
modules, names = np.repeat(np.eye(4), 30, axis=0), list("ABCD")

response = steer(system, modules[:, 0], modules[:, 3], horizon=3)
starts, targets = modules.repeat(4, axis=1), np.tile(modules, 4)  # all 16 moves, in one batch
energies = steer(system, starts, targets, horizon=3, timepts=[3]).energy.sum(axis=0).reshape(4, 4)
print(f"From module A to module D takes an energy of {response.energy.sum():.2f}")

# The input, applied to the plant, arrives. The energies are those of the Gramian's formula.
arrival = system.simulate(modules[:, 0], response.time, response.inputs).states[:, -1]
assert np.allclose(arrival, modules[:, 3], atol=1e-3)
A = adjacency / scale - np.eye(120)
gramian = solve_continuous_lyapunov(A, expm(6 * A) - np.eye(120))
misses = targets - expm(3 * A) @ starts
assert np.allclose(energies.ravel(), (misses * np.linalg.solve(gramian, misses)).sum(axis=0))
moves = np.where(np.eye(4), np.inf, energies)  # without staying in place
assert np.all(moves[:3].argmin(axis=1) == 3)

figure = plt.figure(figsize=(11, 5.8), layout="constrained")
top, bottom = figure.subfigures(2, 1, height_ratios=[2, 3.3])
response.draw([0, 1.5, 3], ax=top.subplots(1, 3), label="activity", cmap="Reds", vmin=0, vmax=1)
activity, effort, table = bottom.subplots(1, 3)
for ax, signals in (activity, response.states), (effort, response.inputs):
    for rows, colour in zip(np.split(signals, 4), ["tab:orange", "0.3", "0.7", "tab:blue"]):
        ax.plot(response.time, rows.T, color=colour, lw=0.7)
activity.set(title="From A to D", xlabel="time (decay times)", ylabel="activity")
effort.set(title="The input at each region", xlabel="time (decay times)", ylabel="input")
table.imshow(energies, cmap="Blues", vmin=0, vmax=2 * energies.max())
for (row, column), energy in np.ndenumerate(energies):
    table.text(column, row, f"{energy:.1f}", ha="center", va="center")
table.set(title="Energy: moves to D cost least", xlabel="to", ylabel="from")
table.set(xticks=range(4), xticklabels=names, yticks=range(4), yticklabels=names)
labels = [f"module {name}" for name in names]
figure.legend(activity.lines[::30], labels, loc="outside lower left", ncols=4)
figure.savefig("steering.png", dpi=100)
