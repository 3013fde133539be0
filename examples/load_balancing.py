"""Clear a burst of work on 200,000 servers, without ever forming the gain.

A server's backlog is the work in its queue beyond the usual 10 s. Work flows along each link, from
the longer queue to the shorter. A server may also run faster than usual, and the cost of that
grows with its square. With the backlog and the time in seconds, and the speed-up as a fraction:

    backlog' = -0.2/s (Laplacian backlog) - speed-up,    cost = ∫ backlog² + (20 s speed-up)² dt.

Saves load_balancing.png in the current folder; --quick uses 10,000 servers.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import laplacian

from graphon_control import GraphonLQR, GraphonSystem, SpectralApproximation, StepGraphon, W

SERVERS = 10_000 if "--quick" in sys.argv else 200_000
SHARING, PATIENCE, USUAL = 0.2, 20.0, 10.0  # 1/s, s, s
random = np.random.default_rng(0)

# Each server links to two others at random. One in 1,000 is hit by 20 s of work.
ends = np.arange(SERVERS).repeat(2), random.integers(SERVERS, size=2 * SERVERS)
links = sparse.coo_array((np.ones(2 * SERVERS), ends), shape=(SERVERS, SERVERS))
farm = StepGraphon(links, weight=None, symmetrize="max", self_loops=False)
burst = 20.0 * (np.arange(SERVERS) % 1000 == 0)

system = GraphonSystem(farm, A=-SHARING * W, B=-1, coupling="laplacian")
optimal = GraphonLQR(system, Q=1, R=PATIENCE**2)
alone = SpectralApproximation(optimal, hops=0)  # each server sees only its own backlog
seconds = 60 * np.linspace(0, 1, 25) ** 2
responses = {
    "no control": system.simulate(burst, seconds),
    "each server alone": alone.simulate(burst, seconds),
    "optimal": optimal.simulate(burst, seconds),
}
print(optimal.diagnostics)
excess, worst = alone.cost(burst) / optimal.cost(burst) - 1, alone.cost_bound - 1
verdict = f"acting alone costs {excess:.0%} more than the optimum here, and {worst:.0%} at worst"
print(f"{SERVERS:,} servers: {verdict}")
assert 0 < excess <= worst

# No dense reference fits, so test the Riccati equation itself on the burst, with S x = R u(x).
A = -SHARING * laplacian(farm.adjacency).tocsr()
Sx, SAx = PATIENCE**2 * optimal.control(np.c_[burst, A @ burst]).T
residual = A @ Sx + SAx - optimal.control(Sx) + burst
assert np.linalg.norm(residual) < 1e-7 * np.linalg.norm(burst)
# Sharing conserves work, so the optimal total has a closed form.
total = responses["optimal"].states.sum(axis=0)
assert np.allclose(total, burst.sum() * np.exp(-seconds / PATIENCE))
# It clears more work than servers that act alone, with under half of their peak speed-up.
assert total[-1] < responses["each server alone"].states[:, -1].sum()
assert responses["optimal"].inputs.max() < responses["each server alone"].inputs.max() / 2
for response in responses.values():  # the model is linear only while no queue runs empty
    assert response.states.min() > -USUAL

figure, axes = plt.subplots(1, 3, figsize=(11, 3.6), layout="constrained")
for (name, response), colour in zip(responses.items(), ["0.5", "tab:orange", "tab:blue"]):
    axes[0].plot(seconds, response.states.sum(axis=0), color=colour, label=name)
    axes[1].semilogy(seconds, response.states.max(axis=0), color=colour)
    axes[2].plot(seconds, 100 * response.inputs.max(axis=0), color=colour)
for ax, label in zip(axes, ["total backlog (s)", "largest backlog (s)", "largest speed-up (%)"]):
    ax.set(xlabel="time (s)", ylabel=label)
axes[0].set_ylim(bottom=0)
figure.legend(loc="outside lower center", ncols=3)
figure.suptitle(f"{SERVERS:,} servers: {verdict}")
figure.savefig("load_balancing.png", dpi=100)
