"""The tree code gives the direct sum of SciPy's Hankel functions."""

import numpy as np
import pytest

from dolfinx_pwdg.spaces.fundamental.fast_sums import fast_sum
from dolfinx_pwdg.spaces.fundamental.functions import FundamentalSolutions

from exact import SIGN, outgoing


@pytest.mark.parametrize("convention", SIGN)
@pytest.mark.parametrize("k", [1e-9, 0.01, 20, 300, 20 - 3j, 60 - 60j])
def test_the_tree_gives_the_direct_sum(k, convention):
    rng, (H, dH) = np.random.default_rng(0), outgoing(convention)
    k = k if convention == "+iwt" else np.conj(k)
    positions = 0.45 * np.exp(2j * np.pi * rng.random(500))
    axes, normals = (np.exp(2j * np.pi * rng.random(n)) for n in (500, 20_000))
    monopoles, dipoles = rng.normal(size=(2, 1000)).view(complex)
    dipoles *= min(abs(k), 1)
    weights = rng.normal(size=(500, 1 if convention == "+iwt" else 2))
    points = rng.uniform(0.5, 1.5, 20_000) * np.exp(1j * rng.random(20_000))
    own = (
        FundamentalSolutions.single(positions, axes, monopoles, dipoles),
        weights,
        k,
        1j * SIGN[convention],
    )

    d = points[::200, None] - positions
    r, rays, n = abs(d), d / abs(d), normals[::200, None]
    along, outward = (axes * rays.conj()).real, (n * rays.conj()).real
    values = monopoles * H(0, k * r) + dipoles * H(1, k * r) * along
    slopes = k * outward * (monopoles * dH(0, k * r) + dipoles * dH(1, k * r) * along)
    slopes += dipoles * H(1, k * r) * ((axes * n.conj()).real - along * outward) / r
    for terms, arguments in ((values, ()), (slopes, (0, 1, normals))):
        misses = fast_sum(*own, points, *arguments)[::200] - terms @ weights
        assert (abs(misses) < 1e-11 * abs(terms) @ abs(weights)).all()
