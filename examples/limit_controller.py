"""Design once on a graphon, then control random networks of any size drawn from it.

The graphon has three communities. Each node is stable alone, but its neighbours excite it. With
W = adjacency / nodes, and no units:

    x' = (5 W - 1) x + u,    Q = Qf = R = 1,    horizon 2.

The controller knows each node's community, but none of the network's edges.

Saves limit_controller.png in the current folder.
"""

import matplotlib.pyplot as plt
import numpy as np

from graphon_control import (
    GraphonLQR,
    GraphonSystem,
    SpectralApproximation,
    StepGraphon,
    W,
    graphons,
)

graphon = graphons.block_model([[0.6, 0.1, 0.05], [0.1, 0.7, 0.2], [0.05, 0.2, 0.5]], [5, 3, 2])
system = GraphonSystem(graphon, A=5 * W - 1)
lqr = GraphonLQR(system, Q=1, Qf=1, horizon=2.0)

sizes = np.array([25, 50, 100, 200, 400, 800])
gaps, blind_gaps = np.empty((2, len(sizes), 3))
for row, seed in np.ndindex(gaps.shape):
    applied = lqr.apply_to(graphon.sample(sizes[row], seed=seed))
    x0 = 1 + np.random.default_rng(seed).standard_normal(sizes[row])
    gaps[row, seed] = applied.cost_gap(x0)
    blind = SpectralApproximation(applied.optimum, rank=0)  # designed as if W were 0
    blind_gaps[row, seed] = blind.cost(x0) / applied.optimum.cost(x0) - 1
for size, gap in zip(sizes, gaps.max(axis=1)):
    print(f"{size:>4} nodes: up to {gap:.2%} above that network's own optimum")

# The optimum is that of the full Riccati equation, and the loss falls as 1/nodes.
assert lqr.apply_to(graphon.sample(25, seed=0)).optimum.compare().cost_error < 1e-8
assert np.all((gaps > 0) & (gaps < blind_gaps))
slope = np.polyfit(np.log(sizes), np.log(gaps.mean(axis=1)), 1)[0]
assert -1.2 < slope < -0.8

figure, (limit, sample, loss) = plt.subplots(1, 3, figsize=(11, 3.9), layout="constrained")
chances, edges = graphon.plot(limit), StepGraphon(graphon.sample(100, seed=0)).plot(sample)
for image in chances, edges:
    image.set(cmap="Greys", clim=(0, 1))
chances.colorbar.remove()
edges.colorbar.set_label("probability of an edge")
limit.set_title("The graphon")
sample.set_title("A sample of 100 nodes")
for runs, name in (gaps, "designed on the graphon"), (blind_gaps, "ignoring the network"):
    loss.loglog(sizes.repeat(3), 100 * runs.ravel(), "o", ms=4, label=name)
loss.loglog(sizes, 100 * np.mean(gaps.T * sizes) / sizes, "k--", lw=1, label="∝ 1 / nodes")
loss.set(xlabel="nodes", ylabel="cost above the optimum (%)")
loss.set_xticks(sizes, sizes)
loss.minorticks_off()
loss.set_title(f"The design's worst run: {gaps.max():.1%}")
figure.legend(loc="outside lower right", ncols=3)
figure.savefig("limit_controller.png", dpi=100)
