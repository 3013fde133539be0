"""From a MATPOWER case to a frequency controller that is checked against classical LQR.

Give the path of a case, as .m or .mat. Without one, a made-up grid of six buses is used.

The Laplacian W of a case is the matrix of its DC power flow: W angle is the power that leaves each
bus, per unit. A case has no dynamics, so each bus gets the same machine, and a battery that
injects `power`. In deviations from the operating point, with angles in rad and frequencies in Hz:

    angle' = 2 pi frequency,    (2 H / f0) frequency' = power - (D / f0) frequency - W angle.

A negative reactance, as in the 300-bus case, can make this model unstable without control.
"""

import sys
import tempfile
from pathlib import Path

import control
import numpy as np

from graphon_control import GraphonLQR, GraphonSystem, W, read_network

SAMPLE = """function mpc = six_buses
mpc.version = '2';
mpc.baseMVA = 100;
%   bus type  Pd  Qd  Gs  Bs area Vm  Va  kV zone Vmax Vmin
mpc.bus = [
    1   3      0   0   0   0   1   1   0  220  1  1.1  0.9;
    2   1     60  15   0   0   1   1   0  220  1  1.1  0.9;
    3   1     45  10   0   0   1   1   0  220  1  1.1  0.9;
    4   1     30   8   0   0   1   1   0  220  1  1.1  0.9;
    11  1     25   6   0   0   1   1   0  110  1  1.1  0.9;
    12  1     20   5   0   0   1   1   0  110  1  1.1  0.9;
];
%   from to   r      x     b    rateA rateB rateC tap shift status
mpc.branch = [
    1   2   0.012  0.10  0.12   200   200   200   0     0   1;
    1   2   0.012  0.10  0.12   200   200   200   0     0   1;
    2   3   0.018  0.15  0.18   200   200   200   0     0   1;
    3   4   0.010  0.08  0.10   200   200   200   0     0   1;
    4   1   0.024  0.20  0.24   200   200   200   0     0   1;
    3   11  0.003  0.12  0      100   100   100   1.05  0   1;
    11  12  0.060  0.25  0.02    80    80    80   0     0   1;
];
"""
F0 = 50.0  # nominal frequency, Hz
H = 5.0  # inertia constant on the case's base power, s
D = 1.0  # damping: per-unit power for each per unit of frequency
# The deviations that cost alike: of angle in rad, of frequency in Hz, and of power per unit.
ANGLE_SCALE, FREQUENCY_SCALE, POWER_SCALE = 1.0, 0.1, 0.2

with tempfile.TemporaryDirectory() as folder:
    (sample := Path(folder, "six_buses.m")).write_text(SAMPLE)
    grid = read_network(sys.argv[1] if len(sys.argv) > 1 else sample)
print(f"{grid.n_nodes} buses, {grid.adjacency.nnz // 2} pairs of them joined")

acceleration = F0 / (2 * H)  # Hz/s for each per unit of power
machine = control.ss(
    [[0, 2 * np.pi], [0, -D / (2 * H)]],
    [[0], [acceleration]],
    np.eye(2),
    0,
    states=["angle", "frequency"],
    inputs="power",
)
system = GraphonSystem.from_statespace(
    grid, machine, state_coupling=[[0, 0], [-acceleration, 0]], coupling="laplacian"
)
# Weigh the power that leaves each bus, its angle and frequency, and its battery's power.
Q = np.diag([POWER_SCALE**-2, 0]) * W * W + np.diag([ANGLE_SCALE**-2, FREQUENCY_SCALE**-2])
lqr = GraphonLQR(system, Q=Q, R=POWER_SCALE**-2)
print(lqr.compare())

x0 = np.zeros((grid.n_nodes, 2))
x0[0, 1] = -0.1
times = np.linspace(0, 2, 201)
free, controlled = system.simulate(x0, times), lqr.simulate(x0, times)
print(f"Bus {grid.nodes[0]} starts 100 mHz slow. The largest deviation from 1 s to 2 s:")
for name, response in [("no control", free), ("optimal", controlled)]:
    print(f"  {name:<10} {1000 * np.abs(response.states[1::2, times >= 1]).max():6.2f} mHz")
print(f"No battery gives or takes more than {np.abs(controlled.inputs).max():.2f} per unit.")
