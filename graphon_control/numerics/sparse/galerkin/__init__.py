"""Optimal trajectories of a large plant, by Galerkin projection in time.

The Riccati solution of a large plant is dense, but one optimal trajectory needs sparse products
only. Its state x and costate p are expanded in m orthonormal functions of time,

    x(t) = Σₖ X[:, k] φₖ(t),    p(t) = Σₖ P[:, k] φₖ(t),

and the residual of their differential equations is made orthogonal to each φₖ. That is one linear
system for X and P, which a Krylov iteration solves. Then m grows, until the answer stops changing.

From the top down:

    regulator           entry: the control, cost or response from a state
    trajectory          entry: a finite horizon with a load, a reference or a final state
    refinement          the outer loop over ever larger bases, and the error estimate
    linear_solver       the inner loop: which Krylov iteration solves the system, and its budget
    schur_complement    conjugate gradients on P alone, where q is diagonal and positive
    preconditioners     for GMRES on X and P, in every other case
    conditions          the linear system: its product and its right side
    time_basis          the φₖ: polynomials on panels for a finite time, then `exponentials`
    exponentials        the φₖ of an infinite horizon, and the choice of their poles
    hamiltonian         the matrices of the equations for x and p

Words that these files share:

    tick        time in the solver's unit: seconds in continuous time, steps in discrete time
    batch       the initial states that are solved together, each scaled to norm 1
    product     one sparse matrix times one vector: the unit of work
    level       one basis, with the solution on it
    remainder   x(t₀) + ∫ dx/dt dt from t₀ on, where the exponentials begin at t₀: the state that is
                left at infinite time. They all decay, so it equals x(t₀) less their value at t₀.

docs/method-coupled.md gives the limits of the method.
"""
