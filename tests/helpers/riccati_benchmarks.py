"""Hard Riccati equations, and their solutions in high precision.

The families are from the CAREX and DAREX collections of Benner, Laub and Mehrmann (TU Chemnitz,
1995), under their numbers there. Each returns (A, B, Q, R).
"""

import mpmath as mp
import numpy as np

REFLECTION = np.eye(3) - 2 / 3
LAST = np.array([[0.0], [1.0]])


def carex_7(e):
    return np.diag([1.0, -2]), np.array([[e], [0]]), np.ones((2, 2)), np.eye(1)


def carex_8(e):
    b, c = np.array([[0.1, 0], [0.001, 0.01]]), np.array([[10.0, 100]])
    return np.diag([-0.1, -0.02]), b, c.T @ c, np.ones((2, 2)) + np.diag([e, 0])


def carex_9(e):
    return e * np.eye(2, k=1), LAST, np.eye(2), np.eye(1)


def carex_10(e):
    return np.ones((2, 2)) + e * np.eye(2), np.eye(2), e**2 * np.eye(2), np.eye(2)


def carex_12(e):
    a, q = (REFLECTION @ np.diag(d) @ REFLECTION for d in ([e, 2 * e, 3 * e], [1 / e, 1, e]))
    return a, np.eye(3), (q + q.T) / 2, e * np.eye(3)


def carex_13(e):
    a = np.diag([0.4, 0.345, 0.262 / e], 1) - np.diag([0, 0, 0.465 / e, 1 / e])
    a[2, 1] = -0.524 / e
    return a, np.eye(4)[:, -1:] / e, np.diag([1.0, 0, 1, 0]), np.eye(1)


def carex_14(e):
    a = np.kron(np.eye(2), [[0, 1], [-1, 0]]) + np.diag([-e, -e, e, e])
    return a, np.ones((4, 1)), np.ones((4, 4)), np.eye(1)


def carex_17(n):
    return np.eye(n, k=1), np.eye(n)[:, -1:], np.diag(np.eye(n)[0]), np.eye(1)


def darex_12(e):
    return carex_9(e)


def darex_13(e):
    return REFLECTION @ np.diag([0, 1, 3]) @ REFLECTION, np.eye(3), e * np.eye(3), e * np.eye(3)


def darex_14(e):
    a = np.eye(4, k=-1) + np.diag([1 - 1 / e, 0, 0, 0])
    return a, np.eye(4)[:, :1] / e, np.diag([0, 0, 0, 1.0]), np.eye(1) / 4


def exact_riccati(a, b, q, r, discrete, horizon=None, digits=150):
    """By plain doubling of the symplectic matrix's blocks. A finite horizon ends at Qf = 0.

    On an infinite horizon 1e-80 I is added to Q, which selects the stabilising solution.
    """
    n = len(a)
    with mp.workdps(digits):
        a, b, q, r = (mp.matrix(np.asarray(x, float).tolist()) for x in (a, b, q, r))
        g, one = b * r**-1 * b.T, mp.eye(n)
        q += one * mp.mpf(0 if horizon else "1e-80")
        doublings = int(np.log2(horizon)) if horizon and discrete else 400
        if not discrete:
            hamiltonian = mp.zeros(2 * n)
            hamiltonian[:n, :n], hamiltonian[:n, n:] = a, -g
            hamiltonian[n:, :n], hamiltonian[n:, n:] = -q, -a.T
            step = 1 / mp.norm(hamiltonian, 1)
            if horizon:
                doublings = max(0, int(mp.ceil(mp.log(horizon / step, 2))))
                flow = mp.expm(hamiltonian * horizon / 2**doublings)
            else:
                flow = (mp.eye(2 * n) - step / 2 * hamiltonian) ** -1 * 2 - mp.eye(2 * n)
            a = flow[n:, n:] ** -1
            a, g, q = a.T, -flow[:n, n:] * a, -a * flow[n:, :n]
        for _ in range(doublings):
            inverse = (one + g * q) ** -1
            a, g, q = a * inverse * a, g + a * inverse * g * a.T, q + a.T * q * inverse * a
            if mp.norm(a, 1) < 1e-30:
                break
        return np.array(q.tolist(), float)
