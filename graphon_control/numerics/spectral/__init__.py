"""Functions of the symmetric network operator W, applied to states: f(W)x.

With identical nodes, every answer of the paper's method is a matrix-valued function f of the
eigenvalue. This package applies any such f, and knows nothing of control. Start at `calculus`.

    calculus                entry: applies f by eigenpairs or by products, whichever is cheaper
    repeated                the same f again and again, as a gain is
    in_time                 an f that is also a linear map in time
    trace, diagonal         the trace and the diagonal of f(W)

    eigenpairs              f(W)x from eigenpairs
    joint_span              the same for two networks that need not commute
    lanczos_approximation   f(W)x from a Lanczos run on x
    chebyshev               f(W)x from a stored series

    operators               W itself, with what has been learnt of its spectrum
    probe, lanczos          where the spectrum lies, and the recurrence that shows it
    leading, low_rank       a few eigenpairs of a large W, and all those of one of low rank
    kernel_eigenpairs       the eigenpairs of a graphon on [0, 1]²
    bases, signals          states on nodes or on [0, 1], and states that vary in time

The shapes of arrays use these letters:

    places   the nodes, or the points of [0, 1], at which a result is wanted
    n, p     the components at each place of a state, and of a result
    batch    states that are handled together
    F        functions that are applied together, such as the loop at F times
    k, d     eigenvalues at which f is evaluated, and functions in a basis

So f maps `Directions`, a batch of k eigenvalues, to an array (F, k, p, n).
"""
