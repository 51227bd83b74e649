"""Geometries from .geo scripts, as users write them."""

import os

import gmsh
import numpy as np
import pytest
from mpi4py import MPI

import dolfinx_pwdg as pw

from domain_checks import DATA, area, exactly, length, model
from mesh_files import DISK, EXAMPLES, OK41, cell_count, expected, field, in_parallel

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

WORLD = MPI.COMM_WORLD


AREAS = {
    "disk": 0.75 * np.pi,
    "ellipse": (1.25**2 - 0.7 * 0.35) * np.pi,
    "lens": 4 * np.pi,
    "penetrable_disk": np.pi,
    "room": 25.5 - 0.09 * np.pi,
    "square": 4,
    "square_obstacle": 1.25**2 * np.pi - 1,
}


@pytest.mark.parametrize("name", [in_parallel("disk"), *list(AREAS)[1:]])
def test_examples_are_exact(name):
    assert area(pw.read_mesh(EXAMPLES / f"{name}.geo")) == exactly(AREAS[name])


def test_the_scatterer_is_six_arcs():
    lobe, hollow, reach = 0.42, 0.5, 0.72
    half = np.arcsin(np.sqrt(3) / 2 * reach / (lobe + hollow))  # half the angle of a hollow
    perimeter = 6 * (hollow * half + lobe * (half + np.pi / 3))
    assert length(pw.read_mesh(EXAMPLES / "scatterer.geo"), "obstacle") == exactly(perimeter)


@pytest.mark.parametrize(
    "ending",
    [
        "Mesh 2; RefineMesh;",
        "Mesh 1;",
        "Mesh.ElementOrder = 2;",
        "Recombine Surface{1};",
        'Mesh 2; Save "out.msh"; Exit;\nnot run',
        "Rotate{{0, 0, 1}, {3, 0, 0}, 1}{ Surface{1}; }",
        "Translate{0, 0, 2}{ Surface{1}; }",
        "ReverseMesh Surface{1};",
        "Transfinite Curve{1} = 13; Transfinite Curve{2} = 40;",
        "MeshSize{:} = 100; Mesh.MinimumCirclePoints = 3;",
    ],
)
def test_scripts_as_users_end_them(written, shared_tmp, ending):
    domain = pw.read_mesh(written("a.geo", DISK + ending))
    assert [area(domain), length(domain)] == exactly([0.75 * np.pi, 3 * np.pi])
    assert os.listdir(shared_tmp) == ["a.geo"]


@pytest.mark.parametrize(("x", "radius"), [(0, 1e-3), (0, 1e3), (1e5, 1)])
def test_scripts_in_any_unit(written, x, radius):
    script = f'SetFactory("OpenCASCADE"); Disk(1) = {{{x}, 0, 0, {radius}}};'
    assert area(pw.read_mesh(written("a.geo", script))) == exactly(np.pi * radius**2, 1e-9)


def test_a_scaling_factor_changes_the_unit(written):
    """Gmsh applies it on saving, so the script and its saved mesh agree."""
    domain = pw.read_mesh(written("a.geo", DISK + "Mesh.ScalingFactor = 0.001;"))
    assert area(domain) == exactly(0.75e-6 * np.pi)


def test_a_thin_coating_is_meshed_finely_enough(written):
    domain = pw.read_mesh(written("a.geo", DISK.replace("0, 0.5}", "0, 0.98}")))
    assert area(domain) == exactly((1 - 0.98**2) * np.pi)


@pytest.mark.parametrize(
    "script",
    [
        'Include "parts/disk.geo";',
        'name = "parts/disk.geo"; Include Str(name);',
        'Include StrCat(CurrentDirectory, "parts/disk.geo");',
        'Include "parts/outer.geo";',
    ],
)
def test_included_files_are_found_beside_the_script(written, script):
    written("parts/disk.geo", DISK)
    written("parts/outer.geo", 'Include "disk.geo";\n')
    assert area(pw.read_mesh(written("a.geo", script))) == exactly(0.75 * np.pi)


def test_a_script_may_import_a_cad_file(written, shared_tmp):
    if WORLD.rank == 0:
        with model(1) as m:
            m.occ.addDisk(0, 0, 0, 2, 1)
            m.occ.synchronize()
            gmsh.write(str(shared_tmp / "part.brep"))
    script = 'SetFactory("OpenCASCADE"); s() = ShapeFromFile("part.brep");'
    assert area(pw.read_mesh(written("a.geo", script))) == exactly(2 * np.pi)


def test_a_script_may_merge_a_mesh(written):
    written("a.msh", OK41)
    assert field(pw.read_mesh(written("a.geo", 'Merge "a.msh";'))) == expected()


def test_a_surface_in_no_group_is_left_out(written):
    with pytest.warns(UserWarning, match=r"surfaces \[2\] are in no physical group"):
        domain = pw.read_mesh(written("a.geo", DISK + "Plane Surface(2) = {1};"))
    assert area(domain) == exactly(0.75 * np.pi)


@pytest.mark.parametrize(
    ("script", "complaint"),
    [
        ("", "no surface"),
        ("Point(1) = {0, 0, 0};\nPoint(2) = {0, 0 0};", "a.geo', line 2.*syntax error"),
        ('Include "absent.geo";', "absent.geo"),
        ('SetFactory("OpenCASCADE"); Box(1) = {0, 0, 0, 1, 1, 1};', "solver is 2D"),
        (DISK + "Disk(2) = {1, 0, 0, 0.2}; Physical Surface(9) = {2};", "Fragment"),
        (DISK.replace("{0, 0, 0, 0.5}", "{0.8, 0, 0, 0.5}"), "do not cross"),
    ],
    ids=["empty", "syntax", "include", "volume", "overlap", "crossing"],
)
def test_wrong_scripts(written, script, complaint):
    with pytest.raises(ValueError, match=f"Cannot use .*a.geo: .*{complaint}"):
        pw.read_mesh(written("a.geo", script))
    assert cell_count(pw.read_mesh(DATA / "ok41.msh")) == 124
