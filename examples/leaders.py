"""Bring a swarm of 200 unlike robots back on course by commanding six of them.

Each robot turns towards the headings of its ten nearest neighbours, who need not watch it in
return, so the network is directed. The robots differ in agility, from 0.1/s to 0.3/s. With
headings in degrees off course, and the leaders' commands in degrees per second:

    heading' = -agility (Laplacian heading) + command.

The controller sees all headings. Left alone, the swarm agrees on a wrong one.

Saves leaders.png in the current folder.
"""

import control
import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
from scipy.spatial import KDTree

from graphon_control import GraphonLQR, GraphonSystem, StepGraphon, W, per_node

random = np.random.default_rng(0)
places, agility = random.random((200, 2)), random.uniform(0.1, 0.3, 200)
tree = KDTree(places)
watches = nx.DiGraph({i: list(near[1:]) for i, near in enumerate(tree.query(places, 11)[1])})
leaders = tree.query([(x, y) for x in (0.2, 0.5, 0.8) for y in (0.25, 0.75)])[1].tolist()

swarm = StepGraphon(watches, directed="listens", nodes=range(200))
system = GraphonSystem(swarm, A=-per_node(agility) * W, coupling="laplacian", actuated=leaders)
lqr = GraphonLQR(system, Q=1, R=10)

# The same problem, written out for python-control.
A = agility[:, None] * (nx.to_numpy_array(watches, range(200)) - 10 * np.eye(200))
K = control.lqr(A, np.eye(200)[:, leaders], np.eye(200), 10 * np.eye(6))[0]
assert np.allclose(lqr.gain(), K)

x0 = 20 + 15 * (places[:, 0] - 0.5) + 5 * random.standard_normal(200)
times = np.linspace(0, 180, 361)
free, steered = system.simulate(x0, times), lqr.simulate(x0, times)
left, fastest = abs(steered.states[:, -1]).max(), abs(steered.inputs).max()
print(f"After 180 s the worst robot is {left:.1f}° off course. Commands reach {fastest:.0f}°/s.")
assert left < 1 and free.states[:, -1].min() > 10
assert abs(steered.states).max() < 45  # far from where headings wrap around

figure, axes = plt.subplot_mosaic(
    "abc;ddd", height_ratios=[3, 2], figsize=(11, 6.6), layout="constrained"
)
moments, maps = [0, 10, 40], [axes[name] for name in "abc"]
drawn = steered.draw(moments, pos=places, ax=maps, label="off course (°)")
for moment, dots in zip(moments, drawn):
    dots.set_sizes([40])
    dots.axes.set_title(f"after {moment} s")
groups = {
    "no control": (free.states, "0.75"),
    "followers": (np.delete(steered.states, leaders, axis=0), "tab:blue"),
    "leaders": (steered.states[leaders], "tab:orange"),
}
for name, (curves, colour) in groups.items():
    axes["d"].plot(times, curves.T, color=colour, lw=0.7)[0].set_label(name)
axes["d"].set(xlabel="time (s)", ylabel="off course (°)", xlim=(0, 180))
axes["d"].set_title(f"The worst robot ends {left:.1f}° off course")

# One legend for the network's marks and the curves.
marks = maps[0].get_legend()
curves, names = axes["d"].get_legend_handles_labels()
keys = [*marks.legend_handles, *curves]
figure.legend(keys, ["leader", "watches", *names], loc="outside lower center", ncols=5)
marks.remove()
figure.savefig("leaders.png", dpi=100)
