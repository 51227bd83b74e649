"""Meshes as users save them. Those in data/meshes each differ from ok41.msh in one way."""

import numpy as np
import pytest

import dolfinx_pwdg as pw

from domain_checks import DATA, area, exactly, length, solution_error
from mesh_files import cell_count, expected, field, in_parallel

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


SAME = ["ok22", "bin41", "bin22", "gaps", "reversed", "z1", "saveall41", "centre_point", "iface"]


@pytest.mark.parametrize("name", [in_parallel("ok41"), *SAME])
def test_same_solution(name):
    assert field(pw.read_mesh(DATA / f"{name}.msh")) == expected()


def test_groups_by_number_or_with_one_name():
    assert field(pw.read_mesh(DATA / "unnamed.msh"), 11, 12, 1) == expected()
    domain = pw.read_mesh(DATA / "samename.msh")
    assert field(domain, 11, 12, "air") == expected()
    assert domain.comm.allreduce(domain.sides_in("air").sum())


@pytest.mark.parametrize("name", ["two_curve", "two_curve22", "two_surf", "two_surf22"])
def test_entities_in_two_groups(name):
    domain = pw.read_mesh(DATA / f"{name}.msh")
    assert cell_count(domain) == 124
    assert field(domain) == expected()
    if "surf" in name:
        (other,) = {name for name, _ in domain.cell_groups.names} - {"air"}
        assert 0 < area(domain, other) < area(domain, "air")
        wavenumber, boundary = {"air": 1.0, other: 2.0}, pw.Dirichlet()
    else:
        (other,) = {name for name, _ in domain.facet_groups.names} - {"scatterer", "outer"}
        assert length(domain, other) > 3
        boundary = {"scatterer": pw.Dirichlet(), "outer": pw.Dirichlet(), other: pw.Neumann()}
        wavenumber = 1.0
    with pytest.raises(ValueError, match=f"'(air|scatterer|outer)' and '{other}' overlap"):
        pw.Helmholtz(domain, wavenumber, boundary)


@pytest.mark.parametrize("name", ["nogroups", "saveall22", "surf_only", "outer_untagged"])
def test_missing_groups(name):
    domain = pw.read_mesh(DATA / f"{name}.msh")
    assert cell_count(domain) == 124
    assert solution_error(domain, 9) < 1e-5
    table = {"scatterer": pw.Dirichlet()} if name == "outer_untagged" else {}
    with pytest.raises(ValueError, match=r"\d+ boundary facets have no condition.* at \("):
        pw.Helmholtz(domain, 1.0, table)


@pytest.mark.parametrize(
    ("name", "accuracy"),
    [
        ("tri_o2", 2e-5),
        ("tri_o4", 1e-8),
        ("quad_o2", 2e-5),
        ("quad8", 2e-5),
        in_parallel("mixed_o2", 2e-5),
        ("quad", 1e-2),
        ("mixed", 1e-2),
    ],
)
def test_other_cells(name, accuracy):
    domain = pw.read_mesh(DATA / f"{name}.msh")
    assert area(domain, "air") == exactly(0.75 * np.pi, accuracy)
    assert length(domain, "outer") == exactly(2 * np.pi, accuracy)
    assert solution_error(domain, 9) < 1e-5


@pytest.mark.parametrize(("name", "arc"), [("plain.geo", 2 * np.pi), ("halfdisc.msh", np.pi)])
def test_tagged_arcs(name, arc):
    domain = pw.read_mesh(DATA / name)
    tags = {number for numbers in domain.facet_groups.sets for number in numbers}
    assert sum(length(domain, tag) for tag in tags) == exactly(arc, 2e-3)
    assert solution_error(domain, 9) < 1e-5


@pytest.mark.parametrize(("name", "tag"), [in_parallel("half_tagged", "outer"), ("unembedded", 11)])
def test_lines_on_no_cell(name, tag):
    with pytest.warns(UserWarning, match=f"{tag}.* lie on no cell") as caught:
        domain = pw.read_mesh(DATA / f"{name}.msh")
    assert caught[0].filename == __file__
    assert solution_error(domain, 9) < 1e-5
    with pytest.raises(ValueError, match=f"{tag}.* cannot be used"):
        pw.Helmholtz(domain, 1.0, {tag: pw.Dirichlet()})


@pytest.mark.parametrize(
    ("name", "complaint"),
    [
        in_parallel("unfragmented", r"the mesh has a crack.* near \(1, .*BooleanFragments"),
        ("curves_only", "it has no 2D cells.* add a physical surface"),
        ("tilt60", "the mesh is not in a plane z = constant"),
        ("xz", "the mesh is not in a plane z = constant"),
        ("truncated", "the file is cut short"),
    ],
)
def test_refused(name, complaint):
    with pytest.raises(ValueError, match=f"Cannot use .*{name}.msh: {complaint}"):
        pw.read_mesh(DATA / f"{name}.msh")
    assert cell_count(pw.read_mesh(DATA / "ok41.msh")) == 124


def test_curves_for_a_first_order_file():
    circles = {"scatterer": pw.Circle((0, 0), 0.5), 12: pw.Circle((0, 0), 1)}
    assert area(pw.read_mesh(DATA / "ok41.msh", curves=circles)) == exactly(0.75 * np.pi)
