"""The whole optimal gain of a large plant with a few inputs, by Newton-ADI.

The Riccati solution S is dense, but the gain needs only the few columns S b. Newton's method turns
the Riccati equation into Lyapunov equations, and the ADI iteration finds S b for each from solves
with shifted matrices.

    newton       entry: Newton's method, and its error estimate
    first_gain   a gain that stabilises, to start it from
    adi          S x for the Lyapunov equation of one gain
    shifts       the shifts σ, and the solves with σ - (a - b K)
"""
