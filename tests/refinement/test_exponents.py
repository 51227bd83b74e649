"""The exponents of corners on a wall, against closed forms."""

import numpy as np
import pytest
from mpi4py import MPI

import dolfinx_pwdg as pw
from dolfinx_pwdg.problem.helmholtz import model_of
from dolfinx_pwdg.refinement.corners import singular_exponents
from dolfinx_pwdg.refinement.exponents import Sectors

from meshing import tagged


def test_a_change_from_soft_to_hard_along_a_straight_wall_gives_a_square_root():
    domain = tagged([2, 2], facets={1: lambda x: np.isclose(x[1], 0) & (x[0] < 0.5)})
    model = model_of(pw.Helmholtz(domain, 3.0, {1: pw.Dirichlet(1), ...: pw.Neumann()}))
    at_change = np.isclose(model.geometry.sides.corners, 0.5)
    found = np.concatenate(MPI.COMM_WORLD.allgather(singular_exponents(model)[at_change]))
    assert found == pytest.approx([0.5] * 3)


@pytest.mark.parametrize("contrast", [0.01, 0.3, 5.0])
@pytest.mark.parametrize("soft_first", [True, False])
def test_two_densities_between_a_soft_and_a_hard_wall(contrast, soft_first, angle=1.2):
    """T is a sine from the soft wall and a cosine from the hard: ``tan² να = ρ_hard / ρ_soft``."""
    densities = np.array([[1, contrast] if soft_first else [contrast, 1]])
    fixed = np.array([[soft_first, not soft_first]])
    sectors = Sectors(np.full((1, 2), angle), densities, np.array([False]), fixed)
    assert sectors.exponents()[0, 0] == pytest.approx(np.arctan(contrast**0.5) / angle, rel=1e-6)
