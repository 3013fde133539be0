"""Tolerances that several solvers share. One that a single solver uses stands beside it."""

from .checks import EPS

# Round-off changes a matrix by this share of its norm, with a margin for forming it.
ROUND_OFF = 1e-13
# Computed modes are wrong by about this much on nodes where they should vanish.
MODE_NOISE = 1e-11
# A sum this small beside its terms is the round-off of a few operations, and counts as zero.
CANCELLED = 16 * EPS
# What ARPACK is asked for: a little above round-off.
ARPACK_TOL = 1e-13
