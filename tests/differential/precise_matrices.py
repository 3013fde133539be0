"""Matrices in high precision, with NumPy's operators."""

import numpy as np
from flint import arb, arb_mat, ctx

# A costless mode gives the Hamiltonian a multiple eigenvalue, which moves by a root of the
# round-off. That must stay far below the references' vanishing discount, which in turn must stay
# far below the slowest true rate.
ctx.prec = 512


class Precise:
    """An `arb_mat` used as plain floating point: each result keeps its midpoints only."""

    __array_ufunc__ = None

    def __init__(self, entries):
        self.entries = entries.mid()
        self.shape = (entries.nrows(), entries.ncols())

    def __len__(self):
        return self.shape[0]

    def __add__(self, other):
        return Precise(self.entries + other.entries)

    def __sub__(self, other):
        return Precise(self.entries - other.entries)

    def __neg__(self):
        return Precise(-self.entries)

    def __matmul__(self, other):
        return Precise(self.entries * other.entries)

    def __mul__(self, number):
        return Precise(self.entries * arb(number))

    def __truediv__(self, number):
        return self * (1 / arb(number))

    def __getitem__(self, index):
        return precise(self.objects()[index])

    @property
    def T(self):
        return Precise(self.entries.transpose())

    def objects(self):
        return np.array(self.entries.entries(), dtype=object).reshape(self.shape)

    def rounded(self):
        return self.objects().astype(float)

    def norm(self):
        """Frobenius, as an `arb`, which cannot overflow."""
        return sum(entry * entry for entry in self.entries.entries()).sqrt().mid()

    def trace(self):
        return self.entries.trace().mid()

    def solve(self, right):
        return Precise(self.entries.solve(right.entries, algorithm="approx"))

    def inverse(self):
        return self.solve(identity(len(self)))


def precise(values):
    """The exact value of a matrix of floats or `arb`s. A flat array becomes a column."""
    values = np.asarray(values)
    columns = values.reshape(len(values), -1)
    return Precise(arb_mat(columns.tolist()))


def identity(size):
    return precise(np.eye(size))


def zeros(rows, columns):
    return Precise(arb_mat(rows, columns))


def blocks(rows):
    return precise(np.block([[matrix.objects() for matrix in row] for row in rows]))


def padded(matrix, rows, columns):
    """The matrix in the top left corner of a larger one of zeros."""
    whole = zeros(rows, columns).objects()
    whole[: matrix.shape[0], : matrix.shape[1]] = matrix.objects()
    return precise(whole)


def halvings(matrix):
    """How often to halve the matrix for a norm below 1."""
    return int(float(matrix.norm())).bit_length()


def exponential(matrix):
    squarings = halvings(matrix)
    result = Precise((matrix / 2**squarings).entries.exp())
    for _ in range(squarings):
        result = result @ result
    return result
