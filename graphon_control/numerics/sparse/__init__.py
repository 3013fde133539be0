"""Solvers for one large system, from sparse products and, where they fit, sparse factors.

    galerkin/        one optimal trajectory
    newton_adi/      the whole optimal gain of a few inputs
    steady_state/    the cheapest steady state
    stepping/        the response and the cost under a given gain
    weights, reachability    checks that a problem has a solution

The other files are the linear algebra that these share.
"""
