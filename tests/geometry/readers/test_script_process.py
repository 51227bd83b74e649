"""A .geo runs as gmsh would run it, within limits, and its process ends with the user's."""

import os
import signal
import subprocess
import sys
import time

import gmsh
import numpy as np
import pytest
from mpi4py import MPI
from scipy.integrate import fixed_quad
from scipy.interpolate import CubicHermiteSpline

import dolfinx_pwdg as pw
from dolfinx_pwdg.geometry.cellmap import jacobian_ratios

from domain_checks import area, exactly, length, model

OCC = 'SetFactory("OpenCASCADE");\n'
DISK = OCC + "Disk(1) = {0, 0, 0, 1};\n"


def read(folder, script, **options):
    (folder / "main.geo").write_text(script)
    return pw.read_mesh(folder / "main.geo", MPI.COMM_SELF, **options)


@pytest.mark.parametrize(
    "radius",
    [
        'If (FileExists("main_size.geo")) r = 0.25; EndIf',
        'sizes() = ListFromFile("sizes.txt"); r = sizes(1);',
        'sizes() = ListFromFile("../my model/sizes.txt"); r = sizes(1);',
        'Include StrCat(StrPrefix(General.FileName), "_size.geo");',
        'Include StrCat(CurrentDirectory, "/main_size.geo");',
        'If (!StrCmp(CurrentFileName, "main.geo")) r = 0.25; EndIf',
        'Printf("%g", 0.25) > "out.txt"; back() = ListFromFile("out.txt"); r = back(0);',
        'f = "out.txt"; Printf("%g", 1 > 0) >> Str(f); CreateDir "out"; Save "a.msh"; r = 0.25;',
        "For i In {1:2}\n r /= 2;\n EndFor",
    ],
)
def test_paths_lead_to_the_scripts_folder(tmp_path, radius):
    (folder := tmp_path / "my model").mkdir()
    files = {
        "main.geo": f"r = 1; {radius}\n{OCC}Disk(1) = {{0, 0, 0, r}};",
        "main.geo.opt": "Mesh.ScalingFactor = 7;\n",
        "main_size.geo": "r = 0.25;\n",
        "sizes.txt": "3 0.25\n",
    }
    for name, text in files.items():
        (folder / name).write_text(text)
    changed = folder.stat().st_mtime_ns
    assert area(pw.read_mesh(folder / "main.geo", MPI.COMM_SELF)) == exactly(np.pi / 16)
    assert folder.stat().st_mtime_ns == changed  # So it may be read-only.


LAYER = """Field[1] = BoundaryLayer; Field[1].CurvesList = {1}; Field[1].Size = 0.003;
Field[1].Ratio = 1.5; Field[1].Thickness = 0.04; BoundaryLayer Field = 1;"""


@pytest.mark.parametrize("ending", ["", "Field[1].Quads = 1; Mesh 2;"])
def test_a_boundary_layer_on_a_circle(tmp_path, ending):
    ring = """Circle(1) = {0, 0, 0, 0.3}; Circle(2) = {0, 0, 0, 1}; Transfinite Curve{1} = 12;
    Curve Loop(1) = {2}; Curve Loop(2) = {1}; Plane Surface(1) = {1, 2};"""
    domain = read(tmp_path, OCC + ring + LAYER + ending)
    assert jacobian_ratios(domain.sides.patch).min() > 0
    assert area(domain) == exactly(0.91 * np.pi)


def test_a_boundary_layer_on_a_pointed_spline(tmp_path):
    tip = [(0, 1), (-0.1, 0.5), (-0.4, -0.3), (0, -0.7), (0.4, -0.3), (0.1, 0.5)]
    points = [*tip, (-2, -2), (2, -2), (2, 2), (-2, 2)]
    script = "".join(f"Point({j + 1}) = {{{x}, {y}, 0, 0.3}};" for j, (x, y) in enumerate(points))
    script += """Spline(1) = {1:6, 1}; Line(2) = {7, 8}; Line(3) = {8, 9}; Line(4) = {9, 10};
    Line(5) = {10, 7}; Curve Loop(1) = {2:5}; Curve Loop(2) = {1}; Plane Surface(1) = {1, 2};"""
    domain = read(tmp_path, script + LAYER, timeout=30)
    # gmsh's spline is Catmull and Rom's.
    z, t = np.array([*tip, tip[0]]) @ [1, 1j], np.arange(7)
    slopes = (np.roll(z[:-1], -1) - np.roll(z[:-1], 1))[t % 6] / 2
    x, y = (CubicHermiteSpline(t, part(z), part(slopes)) for part in (np.real, np.imag))
    inside = sum(fixed_quad(lambda s: x(s) * y(s, 1), j, j + 1)[0] for j in range(6))
    assert jacobian_ratios(domain.sides.patch).min() > 0
    assert area(domain) == exactly(16 - inside, 1e-6)  # The quadrature ignores the knots.


@pytest.mark.parametrize("seed", range(4))
def test_arcs_are_exact(tmp_path, seed):
    x, y, radius, start, sweep = np.random.default_rng(seed).uniform(0.1, [9, 9, 3, 3, 6])
    script = f"""Circle(1) = {{{x}, {y}, 0, {radius}, {start}, {start + sweep}}};
    Point(3) = {{{x}, {y}, 0}}; Line(2) = {{2, 3}}; Line(3) = {{3, 1}};
    Curve Loop(1) = {{1:3}}; Plane Surface(1) = {{1}};"""
    domain = read(tmp_path, OCC + script)
    assert [area(domain), length(domain)] == exactly([sweep * radius**2 / 2, (sweep + 2) * radius])


@pytest.mark.parametrize("groups", [False, True])
@pytest.mark.parametrize(
    "options", [{}, {"PartitionCreateGhostCells": 1}, {"PartitionCreateTopology": 0}]
)
def test_a_partitioned_model(tmp_path, options, groups):
    with model(0.3, **options) as m:
        m.occ.addDisk(0, 0, 0, 1, 1)
        m.occ.synchronize()
        if groups:
            m.addPhysicalGroup(1, [1], name="rim")
            m.addPhysicalGroup(2, [1], name="air")
        m.mesh.generate(2)
        m.mesh.partition(3)
        exact = pw.Domain.from_gmsh(m, MPI.COMM_SELF)
        gmsh.write(str(tmp_path / "a.msh"))
    cells, rim = ("air", "rim") if groups else (None, None)
    assert [area(exact, cells), length(exact, rim)] == exactly([np.pi, 2 * np.pi])
    saved = pw.read_mesh(tmp_path / "a.msh", MPI.COMM_SELF)
    n = (saved.sides.neighbour_rank < 0).sum()
    polygon = [n / 2 * np.sin(2 * np.pi / n), 2 * n * np.sin(np.pi / n)]
    assert [area(saved, cells), length(saved, rim)] == exactly(polygon, 1e-9)


def test_a_script_may_partition_its_mesh(tmp_path):
    assert area(read(tmp_path, DISK + "Mesh 2; PartitionMesh 3;")) == exactly(np.pi)


def test_max_cells_is_the_most_that_is_read(tmp_path):
    cells = len(read(tmp_path, DISK).sides.corners)
    assert area(read(tmp_path, DISK, max_cells=cells, timeout=np.inf)) == exactly(np.pi)
    with pytest.raises(ValueError, match=f"has {cells} cells, more than max_cells={cells - 1}"):
        read(tmp_path, DISK, max_cells=cells - 1)


def test_a_vast_mesh_is_predicted(tmp_path):
    field = 'Field[1] = MathEval; Field[1].F = "1e-5"; Background Field = 1; Mesh 2;'
    with pytest.raises(ValueError, match="would have about") as refusal:
        read(tmp_path, DISK + field, timeout=60)
    cells = float(str(refusal.value).split("about ")[1].split()[0].replace(",", ""))
    assert cells == exactly(np.pi / (np.sqrt(3) / 4 * 1e-10), 0.2)


def test_timeout(tmp_path):
    with pytest.raises(ValueError, match="timeout=0.3 seconds"):
        read(tmp_path, "For i In {1:2e9}\n x = i;\n EndFor\n", timeout=0.3)
    assert area(read(tmp_path, DISK)) == exactly(np.pi)


@pytest.mark.parametrize("limit", [{"max_cells": 0}, {"timeout": 0}, {"timeout": "1"}])
def test_wrong_limits(tmp_path, limit):
    with pytest.raises(ValueError, match=f"{next(iter(limit))} must be"):
        read(tmp_path, DISK, **limit)


def test_gmsh_ends_when_the_user_is_killed(tmp_path):
    """The script's command holds a pipe open for as long as it lives."""
    os.mkfifo(pipe := tmp_path / "pipe")
    (tmp_path / "a.geo").write_text('SystemCall "(echo started; sleep 100) > pipe";')
    program = "import sys, dolfinx_pwdg as pw; pw.read_mesh(sys.argv[1])"
    reader = os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)

    def wait_for(data):
        for _ in range(3000):
            try:
                if os.read(reader, 100) == data:
                    return True
            except BlockingIOError:
                pass
            time.sleep(0.02)
        return False

    env = os.environ | {"TMPDIR": str(tmp_path)}
    with subprocess.Popen([sys.executable, "-c", program, tmp_path / "a.geo"], env=env) as user:
        started = wait_for(b"started\n")
        user.send_signal(signal.SIGKILL)
    assert started and wait_for(b"")
    os.close(reader)
