"""Keep 30 vehicles 5 m apart in gusts, when each measures only its position, with noise.

Positions and speeds are deviations from the planned ones, in metres and seconds:

    position' = speed,    speed' = -0.05 speed + acceleration + gust,    y = position + noise.

The cost weighs the gaps between neighbours most. A Kalman filter estimates the speeds. All
vehicles share their measurements by radio, without delay.

Saves platoon.png in the current folder.
"""

import control
import matplotlib.pyplot as plt
import networkx as nx
import numpy as np

from graphon_control import GraphonKalman, GraphonLQG, GraphonLQR, GraphonSystem, W

VEHICLES, GAP = 30, 5.0  # GAP in m
GUSTS = 0.15**2  # the intensity of white noise, in m²/s³
SENSOR = 0.02**2 * 0.1  # likewise, in m² s: an error of 2 cm, sampled every 0.1 s
vehicle = control.ss(
    [[0, 1], [0, -0.05]], [[0], [1]], np.eye(2), 0, states=["position", "speed"], inputs="accel"
)
system = GraphonSystem.from_statespace(nx.path_graph(VEHICLES), vehicle, coupling="laplacian")
lqr = GraphonLQR(system, Q=np.diag([4, 0]) * W + np.diag([0.1, 1]))
kalman = GraphonKalman(system, GUSTS, SENSOR, C=[[1, 0]], G=vehicle.B)
lqg = GraphonLQG(lqr, kalman)

ideal, actual = lqr.average_cost(GUSTS, G=vehicle.B), lqg.average_cost()
print(f"Average cost a vehicle: {ideal:.3f} with exact states, {actual:.3f} from noisy positions")
assert lqr.compare().gain_error < 1e-8 and kalman.compare().gain_error < 1e-8  # python-control's

x0, times = np.zeros((VEHICLES, 2)), np.linspace(0, 30, 301)
response = lqg.simulate(x0, times, seed=0)
gaps = GAP - np.diff(response.states[::2], axis=0)
errors = (response.estimates - response.states)[1::2]
predicted = np.sqrt(kalman.covariance()[1, 1])
print(f"Error of the estimated speeds: {errors.std():.3f} m/s, against {predicted:.3f} in theory")
assert abs(errors.std() / predicted - 1) < 0.1
assert gaps.min() > 0.7 * GAP and abs(response.inputs).max() < 3  # m/s², well within a tyre's grip

# Without control, in other gusts of the same strength, up to the first collision.
gusts = np.random.default_rng(0).normal(0, np.sqrt(GUSTS / times[1]), (VEHICLES, len(times)))
free = GAP - np.diff(system.simulate(x0, times, inputs=gusts).states[::2], axis=0)
crash = np.flatnonzero(free.min(axis=0) <= 0)[0]

figure, axes = plt.subplots(2, 2, figsize=(10, 5.6), sharex=True, layout="constrained")
(drifting, held), (speed, effort) = axes
drifting.plot(times[: crash + 1], free[:, : crash + 1].T, color="0.5", lw=0.6)
drifting.set(title=f"No control: a collision after {times[crash]:.0f} s", ylabel="gaps (m)")
held.plot(times, gaps.T, color="tab:blue", lw=0.5, alpha=0.6)
held.set(title=f"LQG: the smallest gap is {gaps.min():.1f} m", ylabel="gaps (m)")
held.sharey(drifting)
speed.plot(times, response.states[1], color="tab:blue", lw=1, label="true")
speed.plot(times, response.estimates[1], color="tab:orange", lw=1, label="estimated")
speed.set(title="The first vehicle under LQG", xlabel="time (s)", ylabel="speed deviation (m/s)")
speed.margins(y=0.2)
speed.legend(ncols=2, loc="lower center")
effort.fill_between(times, response.inputs.min(0), response.inputs.max(0), alpha=0.2, lw=0)
effort.plot(times, response.inputs[0], color="tab:blue", lw=1)
effort.set(
    title="Its command, and the range of all 30", xlabel="time (s)", ylabel="acceleration (m/s²)"
)
figure.savefig("platoon.png", dpi=100)
