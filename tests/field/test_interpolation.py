"""A solution as a DOLFINx function, against exact fields."""

import numpy as np
import pytest
from mpi4py import MPI

import basix.ufl
import ufl
from dolfinx import fem, mesh

import dolfinx_pwdg as pw
from dolfinx_pwdg.geometry.refine import refine

from known_fields import WAVES, solved
from problems import square, triangles

WORLD = MPI.COMM_WORLD


def node_error(function, exact):
    x = function.function_space.tabulate_dof_coordinates().T
    return WORLD.allreduce(np.abs(function.x.array - exact(x)).max(initial=0), MPI.MAX)


@pytest.mark.parallel
@pytest.mark.parametrize("element", [("Lagrange", 1), ("Lagrange", 4), ("DG", 0), ("DG", 3)])
def test_function_on_straight_cells_of_a_curved_domain(element):
    u = solved(pw.annulus(0.5, 1, 8))
    function = u.to_function(fem.functionspace(u.space.domain.mesh, element))
    assert node_error(function, WAVES) < 1e-6


@pytest.mark.parallel
def test_function_on_other_meshes():
    coarse = fine = pw.annulus(0.5, 1, 8)
    for _ in range(3):
        fine = refine(fine, np.ones(len(fine.sides.corners), bool), quarter=True)
    function = solved(fine, 13).to_function(fem.functionspace(coarse.mesh, ("Lagrange", 4)))
    assert node_error(function, WAVES) < 1e-6

    u = solved(square(3))
    for comm in (WORLD, MPI.COMM_SELF):
        finer = mesh.create_rectangle(comm, [[-1, -1], [1, 1]], [7, 5], mesh.CellType.quadrilateral)
        assert node_error(u.to_function(fem.functionspace(finer, ("Q", 3))), WAVES) < 1e-6


@pytest.mark.parallel
def test_function_on_a_rank_with_no_cells():
    u = solved(pw.Domain(triangles([(0, 0), (1, 0), (0, 1)], [(0, 1, 2)])), 27)
    assert node_error(u.to_function(fem.functionspace(u.space.domain.mesh, ("P", 2))), WAVES) < 1e-6


@pytest.mark.parallel
def test_discontinuous_function_keeps_each_cell_to_itself():
    u = solved(square(2), 5)
    V = fem.functionspace(u.space.domain.mesh, ("DG", 1))
    function, nodes = u.to_function(V), V.tabulate_dof_coordinates()[V.dofmap.list]
    inside = nodes + 1e-7 * (nodes.mean(axis=1, keepdims=True) - nodes)
    assert np.allclose(function.x.array[V.dofmap.list], u(inside.T).T, atol=1e-5)


def test_function_in_a_form():
    u = solved(square(3))
    function = u.to_function(fem.functionspace(u.space.domain.mesh, ("Lagrange", 6)))
    kx, ky = 6 * np.cos([0.3, 2.0]), 6 * np.sin([0.3, 2.0])
    exact = 4 * np.sin(kx) / kx * np.sin(ky) / ky @ [1, 0.5j]
    integral = WORLD.allreduce(fem.assemble_scalar(fem.form(function * ufl.dx)))
    assert integral == pytest.approx(exact, abs=1e-4)


@pytest.mark.parallel
def test_node_on_a_point_source(radiator):
    u, exact = radiator
    with pytest.warns(UserWarning, match="PointSource"):
        function = u.to_function(fem.functionspace(u.space.domain.mesh, ("Lagrange", 2)))
    assert node_error(function, lambda x: exact([np.hypot(*x[:2]).clip(1 / 8), 0])) < 1e-10


@pytest.mark.parallel
def test_spaces_that_cannot_hold_the_field(scattering):
    u = scattering[0]
    own = u.space.domain.mesh
    vectors = fem.functionspace(own, ("Lagrange", 1, (2,)))
    modal = basix.ufl.element("DG", "quadrilateral", 1, basix.LagrangeVariant.legendre)
    for V, words in [
        (vectors, "scalar"),
        (vectors.sub(0), "collapse"),
        (fem.functionspace(own, modal), "values at points"),
        (own, "function space"),
        (fem.functionspace(square(4).mesh, ("Lagrange", 1)), r"outside the solution's domain"),
    ]:
        with pytest.raises(ValueError, match=words):
            u.to_function(V)
    with pytest.raises(ValueError, match="outside the solution's domain"):
        solved(square(2), 5).to_function(fem.functionspace(pw.annulus(5, 6, 4).mesh, ("P", 1)))
