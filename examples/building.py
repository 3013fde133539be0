"""Heat 24 rooms through two cold days, with a forecast, comfort bounds and heaters of 1.5 kW.

Each room has air and walls. In hours, kW and °C, with heat capacities in kWh/K:

    0.3 air' = 0.25 (wall - air) + 0.02 (outside - air) - 0.05 W air + heater + sun,
    3 wall' = 0.25 (air - wall) + 0.04 (outside - wall).

Both controllers know the forecast, and have the same weights. The predictive one knows the limits
too, and so warms the rooms before the morning.

Saves building.png in the current folder.
"""

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np

from graphon_control import GraphonLQR, GraphonMPC, GraphonSystem, W

HEATER, HOURS = 1.5, 48
floor = nx.grid_2d_graph(4, 6)
A = np.array([[-0.27, 0.25], [0.25, -0.29]]) - np.diag([0.05, 0]) * W
rooms = GraphonSystem(
    floor, A, [[1], [0]], E=np.diag([0.3, 3]), coupling="laplacian", states=["air", "wall"]
).sample(1)

times = np.arange(HOURS + 1.0)
outside = 3 + 4 * np.sin(2 * np.pi * (times - 9) / 24)
south = np.array([row == 0 for row, _ in rooms.nodes])
sun = 0.5 * np.outer(south, np.sin(2 * np.pi * (times - 6) / 24).clip(0))
load = np.stack([0.02 * outside + sun, 0.04 * outside + 0 * sun], axis=1)
coldest = np.where((times % 24 >= 8) & (times % 24 <= 18), 20, 15)
wanted = [coldest + 0.5, coldest + 0.5]
Q = np.diag([0.5, 0])

mpc = GraphonMPC(GraphonLQR(rooms, Q), 12, input_limits=(0, HEATER), penalty=100, tol=1e-4)
comfort = ([coldest, np.full(len(times), -np.inf)], {"air": 24})
planned = mpc.track(wanted, times, load=load, state_limits=comfort).simulate(17, times)
tracker = GraphonLQR(rooms, Q, horizon=HOURS).track(wanted, times, load=load)
clipped = tracker.simulate(17, times, limits=(0, HEATER))

figure, axes = plt.subplots(
    2, 2, figsize=(10, 5.6), sharex=True, sharey="row", layout="constrained"
)
discomfort = {}
for (name, response), (top, bottom) in zip(
    {"Clipped LQR": clipped, "MPC": planned}.items(), axes.T
):
    air, power = response.states[::2], response.inputs[:, :-1]
    discomfort[name] = (coldest - air).clip(0).sum(axis=1).mean()
    energy = power.sum(axis=1).mean()
    summary = f"{name}: {discomfort[name]:.1f} K h too cold, {energy:.0f} kWh a room"
    print(summary)
    for rows, colour, label in (south, "tab:orange", "sunny rooms"), (~south, "tab:blue", "others"):
        top.plot(times, air[rows].T, color=colour, lw=0.8)[0].set_label(label)
        bottom.step(times[:-1], power[rows].T, where="post", color=colour, lw=0.8)
    top.plot(times, coldest, "k:", label="comfort bound")
    top.set_title(summary)
    bottom.axhline(HEATER, color="k", ls=":")
    bottom.set_xlabel("time (h)")
axes[0, 0].set(ylabel="air (°C)", ylim=(14.5, 22.5))
axes[0, 0].legend(ncols=3, loc="upper center", fontsize="small")
axes[1, 0].set_ylabel("heater (kW)")
assert discomfort["MPC"] < discomfort["Clipped LQR"] / 10
figure.savefig("building.png", dpi=100)
