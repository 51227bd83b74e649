"""Where the source points lie, and what the functions of a corner do."""

import numpy as np
import pytest
from mpi4py import MPI

from dolfinx import geometry, mesh

import dolfinx_pwdg as pw
from dolfinx_pwdg.problem.helmholtz import model_of
from dolfinx_pwdg.refinement.run import Run
from dolfinx_pwdg.refinement.subdomains.trefftz import TrefftzPlan
from dolfinx_pwdg.spaces.fundamental.corners import CornerFunctions
from dolfinx_pwdg.spaces.fundamental.layout import lay_out_sources
from dolfinx_pwdg.spaces.fundamental.singularities import Corners
from dolfinx_pwdg.tools.compat import cell_nodes

from meshing import with_materials
from thin_shapes import Drawing


@pytest.mark.parametrize("seed", range(8))
def test_no_source_lies_in_its_own_subdomain(seed, n=6):
    """Random patches of three materials on a sheared and shaken grid, searched by DOLFINx."""
    rng = np.random.default_rng(seed)
    grid = mesh.create_unit_square(MPI.COMM_SELF, n, n)
    x, cells = grid.geometry.x, np.arange(2 * n * n, dtype=np.int32)
    x[:, :2] += rng.uniform(-0.2, 0.2, (len(x), 2)) / n
    x[:, 0] += rng.uniform(-1, 1) * x[:, 1]
    middles = mesh.compute_midpoints(grid, 2, cells)
    seeds = middles[rng.choice(cells, 7)]
    tags = 1 + np.linalg.norm(middles[:, None] - seeds, axis=2).argmin(axis=1) % 3
    domain = pw.Domain(grid, mesh.meshtags(grid, 2, cells, tags.astype(np.int32)))
    k = {int(tag): rng.uniform(1, 30) for tag in np.unique(tags)}
    model = model_of(pw.Helmholtz(domain, k, pw.Impedance(1)))
    plan = TrefftzPlan.first(model, Run([[]], 10 ** -rng.uniform(2, 9), "galerkin", None, np.inf))
    layout = lay_out_sources(plan.partition, plan.sizing, plan.corners, model.i)

    tree = geometry.bb_tree(grid, 2)
    for subdomain, fundamental in enumerate(layout.fundamental):
        points = np.c_[
            fundamental.positions.real, fundamental.positions.imag, 0 * fundamental.functions
        ]
        hosts = geometry.compute_collisions_points(tree, points)
        z, hosts = fundamental.positions.repeat(np.diff(hosts.offsets)), hosts.array
        own = plan.partition.of_cells[hosts] == subdomain
        corners = (x[:, 0] + 1j * x[:, 1])[cell_nodes(grid)[hosts[own]]] - z[own, None]
        areas = (corners.conj() * np.roll(corners, 1, axis=1)).imag
        assert fundamental.count and (areas.min(axis=1) * areas.max(axis=1) < 0).all()


@pytest.mark.parametrize("seed", range(6))
def test_no_source_lies_outside_a_random_ellipse(seed):
    """Nor, for the ellipse's own element, inside it."""
    rng, g = np.random.default_rng(seed), Drawing("Built-in")
    turn, aspect = rng.uniform(0, np.pi), 10 ** rng.uniform(0.1, 1.5)
    body = g.circle(0, 1, turn, aspect)
    domain = with_materials(g.script([body], [g.circle(0, 1.5), body]))
    model = model_of(pw.Helmholtz(domain, {1: rng.uniform(1, 30), 2: 5}, pw.DtN()))
    plan = TrefftzPlan.first(model, Run([[]], 10 ** -rng.uniform(2, 9), "galerkin", None, np.inf))
    layout = lay_out_sources(plan.partition, plan.sizing, plan.corners, model.i)
    for fundamental, unbounded in zip(layout.fundamental, plan.partition.unbounded, strict=True):
        z = fundamental.positions * np.exp(-1j * turn)
        assert fundamental.count and ((np.hypot(z.real, aspect * z.imag) < 1) == unbounded).all()


@pytest.mark.parametrize("nu", [0.51, 2 / 3, 4 / 3, 0.4 + 0.3j])
def test_corner_functions_are_powers_of_the_distance(nu):
    """Near the corner they are ``r^ν cos νθ`` and ``r^ν sin νθ``, plus a smooth field."""
    bisector = np.exp(0.4j)
    entries = (0, 0.0, 0j, bisector, np.pi / 4, 1.0, [nu + 0j], 2.0, 0.0, 6.95)
    corner = CornerFunctions(Corners(*(np.array([entry]) for entry in entries)), 8.0, 1.5)
    functions, _ = corner.corner_functions()
    r, theta = (a.ravel() for a in np.meshgrid(np.geomspace(1e-4, 1e-2, 9), np.linspace(-2, 2, 9)))
    z = r * np.exp(1j * theta)
    values = functions.traces(1e-3, -1j, -bisector * z)
    smooth = np.hstack([np.vander(z, 5), np.vander(z.conj(), 5)])

    def rest(f):
        return f - smooth @ np.linalg.lstsq(smooth, f)[0]

    for found, shape in zip(values.T, (np.cos, np.sin), strict=True):
        found, power = rest(found), rest(r**nu * shape(nu * theta))
        multiple = np.vdot(power, found) / np.vdot(power, power)
        assert np.linalg.norm(found - multiple * power) < 1e-5 * np.linalg.norm(found)
