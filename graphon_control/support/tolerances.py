"""Tolerances that several solvers share. One that a single solver uses stands beside it."""

import numpy as np

EPS = float(np.finfo(float).eps)
# Stands in for a zero that would be divided by, and is a little above underflow.
TINY = 1e-300

# The tolerance of a design by default, and of the calls that take none.
DEFAULT_TOL = 1e-10
# No tolerance may be finer, since round-off alone is about this large.
FINEST_TOL = 1e-14
# A result that may be wrong by more than this is not worth returning, from any engine.
USELESS = 0.1
# A target counts as reached within this share of the size of the states.
REACHED = 1e-8
# What ARPACK is asked for: a little above round-off.
ARPACK_TOL = 1e-13

# A sum this small beside its terms is the round-off of a few operations, and counts as zero.
CANCELLED = 16 * EPS
# An equation in the plant's own entries holds if it misses by this share of each row's terms.
HOLDS = 8 * EPS
# Round-off changes a matrix by this share of its norm, with a margin for forming it.
ROUND_OFF = 1e-13
# A matrix is singular if its smallest singular value is this small beside its largest entry: the
# round-off of about a hundred operations.
SINGULAR_LEVEL = 3e-14
# Computed modes are wrong by about this much on nodes where they should vanish.
MODE_NOISE = 1e-11
# The relative round-off in a user's times.
TIME_ROUND_OFF = 1e-12
