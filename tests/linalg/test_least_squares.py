"""The QR factorisation by column blocks, against NumPy's dense least squares."""

import numpy as np
import pytest
from mpi4py import MPI

from dolfinx_pwdg.linalg.least_squares import BlockQR

pytestmark = pytest.mark.parallel

# The rows and the width of each block. More than 64 columns make several panels.
PATTERNS = {
    "fewer panels than ranks": [(np.r_[:20], 7)],
    "one wide block": [(np.r_[:300], 150)],
    "apart": [(np.r_[:30], 9), (np.r_[40:90], 20)],
    "a chain": [(np.r_[:50], 20), (np.r_[30:200], 70), (np.r_[180:260], 1), (np.r_[250:300], 25)],
    "inclusions": [(np.r_[:40], 15), (np.r_[40:200], 65), (np.r_[:400], 130)],
    "joined late": [(np.r_[:40], 9), (np.r_[60:99], 9), (np.r_[30:70], 9), (np.r_[:10, 90:99], 4)],
    "an empty block": [(np.r_[:20], 0), (np.r_[10:50], 12), (np.r_[:30], 5)],
}


def normal(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def solved(rows, blocks, loads):
    """The dense matrix, and the coefficients that `BlockQR` finds."""
    widths = [block.shape[1] for block in blocks]
    qr = BlockQR(MPI.COMM_WORLD, rows, widths, lambda b, first, stop: blocks[b][:, first:stop])
    dense = [np.zeros((len(loads), width), complex) for width in widths]
    for columns, own, block in zip(dense, rows, blocks, strict=True):
        columns[own] = block
    return np.hstack(dense), np.vstack(qr.solve(loads))


def assert_as_numpy(rng, pattern):
    rows, blocks = [own for own, _ in pattern], [normal(rng, len(own), n) for own, n in pattern]
    scales = [10 ** rng.uniform(-20, 20, n) for _, n in pattern]
    loads = normal(rng, max(own[-1] for own in rows) + 1, 3)
    A, found = solved(rows, [b * s for b, s in zip(blocks, scales, strict=True)], loads)
    scales = np.concatenate(scales)
    expected = np.linalg.lstsq(A / scales, loads)[0]
    assert np.abs(found * scales[:, None] - expected).max() < 1e-12


@pytest.mark.parametrize("name", PATTERNS)
def test_blocks_whose_columns_have_any_scale(name):
    assert_as_numpy(np.random.default_rng(0), PATTERNS[name])


@pytest.mark.parametrize("seed", range(5))
def test_blocks_that_overlap_at_random(seed):
    rng = np.random.default_rng(seed)
    widths = rng.integers(1, 20, 8)
    assert_as_numpy(rng, [(np.sort(rng.choice(400, 3 * n, replace=False)), n) for n in widths])


def test_dependent_and_zero_columns_still_fit_to_roundoff():
    x = np.linspace(-1, 1, 300)
    powers = np.vander(x, 90) + 0j
    blocks, loads = [powers, np.c_[powers[:, -3:], 0 * x]], np.exp(3j * x)[:, None]
    A, found = solved([np.r_[:300]] * 2, blocks, loads)
    assert np.abs(A @ found - loads).max() < 1e-12 and np.abs(found).max() < 10
