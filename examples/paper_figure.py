"""The example of Gao and Caines: 40 nodes on a sinusoidal graphon, each running its local law.

With W = adjacency / 40 and the weight cos 2π(γ - γ') between the nodes at γ and γ', all unitless:

    x' = (2 + W) x + (1 + W/2) u,    Q = Qf = (1 - W)²,    R = 1,    horizon 1.

W has the eigenvalue 1/2 twice, so two scalar Riccati equations do the work: M on the two
eigendirections, and L on the auxiliary state, which is the rest of x. Node i applies

    uᵢ = -L (its auxiliary state) - 5/4 M (its share of the eigendirections).

It hears the two eigenstates once, at t = 0, and measures only its own state after that.

Saves paper_figure.png in the current folder.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.integrate import solve_ivp

from graphon_control import GraphonLQR, GraphonSystem, W, graphons

system = GraphonSystem(graphons.sinusoidal().discretize(40), A=2 + W, B=1 + W / 2)
lqr = GraphonLQR(system, Q=(1 - W) ** 2, Qf=(1 - W) ** 2, horizon=1.0)
places, times = (np.arange(40) + 0.5) / 40, np.linspace(0, 1, 26)
x0 = np.random.default_rng(1).standard_normal(40) + np.sin(2 * np.pi * places)

nodes, heard = [lqr.local_controller(i) for i in range(40)], lqr.eigenstates(x0)


def local_laws(t, x):
    eigenstates = nodes[0].predict_eigenstates(heard, t)  # every node predicts the same
    return np.array([node.control(own, eigenstates, t) for node, own in zip(nodes, x)])


plant = system.to_statespace()
states = solve_ivp(
    lambda t, x: plant.dynamics(t, x, local_laws(t, x)), (0, 1), x0, t_eval=times, rtol=1e-7
).y
inputs = np.transpose([local_laws(t, x) for t, x in zip(times, states.T)])
central = lqr.simulate(x0, times)
difference = abs(inputs - central.inputs).max()
print(f"The 40 local laws differ from the central optimum by at most {difference:.0e}")
assert difference < 1e-4  # the integrator's accuracy

# The paper's own formulas give the same inputs. Its Riccati equations run in the time to go.
L = solve_ivp(lambda _, L: 4 * L - L**2 + 1, (0, 1), [1], t_eval=times, rtol=1e-9).y[0, ::-1]
M = solve_ivp(
    lambda _, M: 5 * M - (1.25 * M) ** 2 + 0.25, (0, 1), [0.25], t_eval=times, rtol=1e-9
).y[0, ::-1]
share = 2 * np.cos(2 * np.pi * (places[:, None] - places)) @ states / 40
assert np.allclose(inputs, -L * (states - share) - 1.25 * M * share, atol=1e-4)

figure, axes = plt.subplots(2, 3, figsize=(11, 6.2), layout="constrained")
graphon, functions, riccati, motion, effort, terms = axes.flat
graphons.sinusoidal().plot(graphon)
functions.plot(places, system.spectrum().eigenfunctions(), color="tab:orange")
solutions = lqr.riccati_solutions(times)
for curve, name, colour in (solutions.L, "L", "k"), (solutions.M[0], "M", "tab:orange"):
    riccati.plot(times, curve, color=colour)
    riccati.text(times[12], curve[12] + 0.15, name, color=colour)
free = system.simulate(x0, times).states
reach = f"no control: out to |x| = {abs(free).max():.0f}"
motion.fill_between(times, free.min(axis=0), free.max(axis=0), color="0.9", label=reach)
for ax, curves in (motion, states), (effort, inputs):
    ax.plot(times, curves.T, color="tab:blue", lw=0.6, alpha=0.6)
terms.plot(places, inputs[:, 0], "o", color="tab:blue", ms=4, label="local laws")
terms.plot(places, central.inputs[:, 0], "ko", ms=8, mfc="none", mew=0.5, label="central optimum")
terms.plot(places, -1.25 * M[0] * share[:, 0], color="tab:orange", label="eigendirections' term")
graphon.set_title("The graphon")
functions.set(title="Its eigenfunctions, both of λ = 1/2", xlabel="position γ", ylabel="value")
riccati.set(title="Two scalar Riccati equations", xlabel="time", ylabel="solution")
motion.set(title="States under the local laws", xlabel="time", ylabel="state x", ylim=(-5, 5))
effort.set(title="The local laws' inputs", xlabel="time", ylabel="input u")
terms.set(title="Each node's input at t = 0", xlabel="position γ", ylabel="input u")
terms.sharey(effort)
figure.legend(loc="outside lower center", ncols=4)
figure.savefig("paper_figure.png", dpi=100)
