"""Least squares by recursive skeletonisation, against NumPy's dense least squares."""

import numpy as np
import pytest
from mpi4py import MPI

from dolfinx_pwdg.linalg.hierarchical import HierarchicalQR, Indices

pytestmark = pytest.mark.parallel


class Stored:
    """A matrix that is held whole, and notes the most columns of any block that was asked for."""

    def __init__(self, matrix):
        self.matrix, self.widest = matrix / np.linalg.norm(matrix, axis=0), 0

    def entries(self, rows, columns):
        self.widest = max(self.widest, len(columns))
        return self.matrix[np.ix_(rows, columns)]

    def couplings(self, own, others):
        return (
            self.matrix[np.ix_(others.rows, own.columns)],
            self.matrix[np.ix_(own.rows, others.columns)].T,
        )


def cauchy(widths, rng):
    """``1 / (x − y)`` between points and sources beside them, in a row of separate clusters.

    Rows and columns are shuffled, so that no leaf is a range.
    """
    heights = [2 * width + 5 for width in widths]
    x = np.concatenate([2 * j + np.arange(m) / m for j, m in enumerate(heights)])
    y = np.concatenate([2 * j + (np.arange(n) + 0.5j) / max(n, 1) for j, n in enumerate(widths)])
    rows, columns = rng.permutation(len(x)), rng.permutation(len(y))
    matrix = np.empty((len(x), len(y)), complex)
    matrix[np.ix_(rows, columns)] = 1 / (x[:, None] - y)
    parts = np.split(rows, np.cumsum(heights)[:-1]), np.split(columns, np.cumsum(widths)[:-1])
    return Stored(matrix), list(map(Indices, *parts))


def random_loads(stored, rng):
    """Three columns, far from the range of the matrix."""
    return rng.normal(size=(len(stored.matrix), 6)).view(complex)


def relative(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


@pytest.mark.parametrize(
    "widths",
    [[50, 40], [40] * 8, [60, 3, 1, 45], [30, 0, 40, 35]],
    ids=["one level", "three levels", "tiny leaves", "a leaf of no columns"],
)
def test_the_coefficients_are_those_of_dense_least_squares(widths):
    stored, leaves = cauchy(widths, rng := np.random.default_rng(1))
    qr = HierarchicalQR(MPI.COMM_WORLD, stored, leaves, 1e-13)
    for loads in (random_loads(stored, rng), random_loads(stored, rng)[:, :1].real):
        assert relative(qr.solve(loads), np.linalg.lstsq(stored.matrix, loads)[0]) < 1e-10


@pytest.mark.parametrize("tolerance", [1e-4, 1e-8, 1e-12])
def test_the_error_follows_the_tolerance_and_clusters_are_compressed(tolerance):
    stored, leaves = cauchy([50] * 8, rng := np.random.default_rng(2))
    loads = random_loads(stored, rng)
    found = HierarchicalQR(MPI.COMM_WORLD, stored, leaves, tolerance).solve(loads)
    assert relative(found, np.linalg.lstsq(stored.matrix, loads)[0]) < 100 * tolerance
    # Four leaves have 200 columns, but their skeleton has no more than one of them.
    assert stored.widest <= 50


def test_clusters_that_do_not_feel_each_other_have_empty_skeletons():
    stored, leaves = cauchy([20] * 4, rng := np.random.default_rng(3))
    for j, leaf in enumerate(leaves):
        stored.matrix[np.ix_(leaf.rows, Indices.join(leaves[:j] + leaves[j + 1 :]).columns)] = 0
    loads = random_loads(stored, rng)
    found = HierarchicalQR(MPI.COMM_WORLD, stored, leaves, 1e-13).solve(loads)
    assert relative(found, np.linalg.lstsq(stored.matrix, loads)[0]) < 1e-10


def test_dependent_columns_fit_as_well_with_bounded_coefficients():
    stored, leaves = cauchy([40] * 4, rng := np.random.default_rng(4))
    for leaf in leaves:
        stored.matrix[:, leaf.columns[:5]] = stored.matrix[:, leaf.columns[5:10]]
    exact = rng.normal(size=(160, 2)).view(complex)
    found = HierarchicalQR(MPI.COMM_WORLD, stored, leaves, 1e-10).solve(stored.matrix @ exact)
    assert relative(stored.matrix @ found, stored.matrix @ exact) < 1e-8
    assert np.linalg.norm(found) < 3 * np.linalg.norm(exact)
