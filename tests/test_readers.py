"""Meshes as users save them. Those in data/meshes each differ from ok41.msh in one way."""

import codecs
import functools
import os
import signal
import threading
from pathlib import Path

import gmsh
import numpy as np
import pytest
from mpi4py import MPI
from test_geometry import DATA, area, exactly, length, model, solution_error

from dolfinx.io import XDMFFile
from dolfinx.io.gmsh import model_to_mesh, read_from_msh

import dolfinx_pwdg as pw

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

WORLD = MPI.COMM_WORLD
EXAMPLES = Path(__file__).parents[1] / "meshes"
POINTS = np.array([[0.71, -0.2, 0.1], [0.13, 0.8, -0.6]])
OK41 = (DATA / "ok41.msh").read_bytes()
DISK = (EXAMPLES / "disk.geo").read_text()


def in_parallel(*values):
    return pytest.param(*values, marks=pytest.mark.parallel)


@pytest.fixture
def written(shared_tmp):
    """Writes a file that all ranks see, and returns its path."""

    def write(name, content):
        path = shared_tmp / name
        if WORLD.rank == 0:
            path.parent.mkdir(exist_ok=True)
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        WORLD.Barrier()
        return path

    return write


def cell_count(domain):
    return domain.mesh.topology.index_map(2).size_global


def field(domain, inner="scatterer", outer="outer", air="air"):
    """Values of a solution that depends on every tag."""
    boundary = {inner: pw.Dirichlet(1.0), outer: pw.Impedance()}
    return pw.Helmholtz(domain, {air: 3.0}, boundary).solve(pw.PlaneWaves(domain, 5))(POINTS)


@functools.cache
def expected():
    return pytest.approx(field(pw.read_mesh(DATA / "ok41.msh", MPI.COMM_SELF)), abs=1e-10)


# The files of data/meshes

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


# Versions, encodings and paths


@pytest.mark.parametrize(
    ("version", "binary", "partitions"),
    [(2.1, 0, 0), (4.0, 0, 0), (2.2, 0, 3), (4.1, 0, 3), (4.1, 1, 3)],
)
def test_other_versions(shared_tmp, version, binary, partitions):
    if WORLD.rank == 0:
        with model(1, Binary=binary) as m:
            gmsh.merge(str(DATA / "ok41.msh"))
            gmsh.option.setNumber("Mesh.MshFileVersion", version)
            if partitions:
                m.mesh.partition(partitions)
            gmsh.write(str(shared_tmp / "a.msh"))
    assert field(pw.read_mesh(shared_tmp / "a.msh")) == expected()


RETYPED = {
    "crlf": lambda text: text.replace(b"\n", b"\r\n"),
    "bom": lambda text: codecs.BOM_UTF8 + text,
    "utf-16": lambda text: text.decode().encode("utf-16"),
    "blank lines around": lambda text: b"\n\n" + text + b"\n\n",
    "no last newline": bytes.rstrip,
}


@pytest.mark.parametrize("change", RETYPED)
def test_retyped_files(written, change):
    for name in ("ok41.msh", "ok22.msh"):
        path = written(name, RETYPED[change]((DATA / name).read_bytes()))
        assert field(pw.read_mesh(path)) == expected()
    domain = pw.read_mesh(written("a.geo", RETYPED[change](DISK.encode())))
    assert length(domain, "obstacle") == exactly(np.pi)


@pytest.mark.parametrize("source", [DATA / "ok22.msh", DATA / "bin41.msh", EXAMPLES / "disk.geo"])
def test_group_names_and_paths(written, source):
    name, path = "côté extérieur", f"mes données/Maillé 1{source.suffix.upper()}"

    def renamed(encoding):
        return written(path, source.read_bytes().replace(b'"outer"', f'"{name}"'.encode(encoding)))

    assert length(pw.read_mesh(str(renamed("utf-8"))), name) > 6
    with pytest.warns(UserWarning, match="Windows-1252"):
        assert length(pw.read_mesh(renamed("cp1252")), name) > 6


@pytest.mark.parallel
def test_wrong_paths(written, shared_tmp):
    with pytest.raises(FileNotFoundError, match="absent.msh"):
        pw.read_mesh(shared_tmp / "absent.msh")
    with pytest.raises(ValueError, match="a.stl: it is no .msh, .geo or .xdmf"):
        pw.read_mesh(written("a.stl", "solid"))
    with pytest.raises(ValueError, match="cannot be opened"):
        pw.read_mesh(written("folder.msh/a", "").parent)
    with pytest.raises(ValueError, match="takes the path"):
        pw.read_mesh(None)


@pytest.mark.parametrize("name", ["ok41.msh", "ok22.msh", "bin41.msh"])
def test_a_file_with_a_part_missing_is_refused(written, name):
    data = (DATA / name).read_bytes()
    for share in (0.3, 0.9):
        cut = int(share * len(data))
        with pytest.raises(ValueError, match=f"Cannot use .*{name}.*(again|Remove it)"):
            pw.read_mesh(written(name, data[:cut] + data[cut + 300 :]))


def test_a_mesh_is_never_run_as_a_script(written, shared_tmp):
    script = f'Printf("ran") > "{shared_tmp / "trace"}";\n'
    with pytest.raises(ValueError, match="name it .geo"):
        pw.read_mesh(written("script.msh", script + DISK))
    written("a.msh.opt", script)
    assert cell_count(pw.read_mesh(written("a.msh", OK41 + script.encode()))) == 124
    assert not (shared_tmp / "trace").exists()


def test_curves_for_a_first_order_file():
    circles = {"scatterer": pw.Circle((0, 0), 0.5), 12: pw.Circle((0, 0), 1)}
    assert area(pw.read_mesh(DATA / "ok41.msh", curves=circles)) == exactly(0.75 * np.pi)


# Scripts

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


# The user's process


def test_the_users_gmsh_session_is_untouched():
    with model(0.123) as m:
        m.add("mine")
        m.occ.addDisk(0, 0, 0, 1, 1)
        m.occ.synchronize()
        pw.read_mesh(EXAMPLES / "disk.geo")
        with pytest.raises(ValueError, match="cut short"):
            pw.read_mesh(DATA / "truncated.msh")
        assert (m.getCurrent(), m.getEntities(2)) == ("mine", [(2, 1)])
        assert gmsh.option.getNumber("Mesh.MeshSizeMax") == 0.123


def test_ctrl_c_stops_a_read_and_the_next_works(written):
    path = written("slow.geo", "Sleep 60;")
    pw.read_mesh(DATA / "ok41.msh")
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    main = threading.main_thread().ident
    try:
        with pytest.raises(KeyboardInterrupt):
            threading.Timer(0.2, signal.pthread_kill, (main, signal.SIGINT)).start()
            pw.read_mesh(path, MPI.COMM_SELF)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert cell_count(pw.read_mesh(DATA / "ok41.msh")) == 124


# XDMF


def write_xdmf(path, name="ok41", encoding=XDMFFile.Encoding.HDF5, gdim=2):
    data = read_from_msh(DATA / f"{name}.msh", WORLD, gdim=gdim)
    data.mesh.topology.create_connectivity(1, 2)
    with XDMFFile(WORLD, path, "w", encoding) as file:
        file.write_mesh(data.mesh)
        file.write_meshtags(data.cell_tags, data.mesh.geometry)
        file.write_meshtags(data.facet_tags, data.mesh.geometry)
    return path


@pytest.mark.parametrize(
    ("name", "gdim"),
    [in_parallel("ok41", 2), ("z1", 3), ("quad", 2), ("tri_o2", 2), ("quad_o2", 2)],
)
def test_xdmf(shared_tmp, name, gdim):
    domain = pw.read_mesh(write_xdmf(shared_tmp / "maillé 1.xdmf", name, gdim=gdim))
    assert field(domain, 11, 12, 1) == exactly(field(pw.read_mesh(DATA / f"{name}.msh")), 1e-9)


def test_xdmf_as_text(shared_tmp):
    path = write_xdmf(shared_tmp / "a.xdmf", encoding=XDMFFile.Encoding.ASCII)
    assert field(pw.read_mesh(path), 11, 12, 1) == expected()


@pytest.mark.parametrize("quadrilaterals", [False, True])
def test_cubic_xdmf(shared_tmp, quadrilaterals):
    with model(0.4, RecombineAll=quadrilaterals, ElementOrder=3) as m:
        m.occ.addDisk(0, 0, 0, 1, 1)
        m.occ.synchronize()
        m.addPhysicalGroup(2, [1], 1)
        m.mesh.generate(2)
        grid = model_to_mesh(m, WORLD, 0, gdim=2).mesh
    with XDMFFile(WORLD, shared_tmp / "a.xdmf", "w") as file:
        file.write_mesh(grid)
    assert area(pw.read_mesh(shared_tmp / "a.xdmf")) == exactly(area(pw.Domain(grid)))


def test_xdmf_of_mixed_cells_as_meshio_writes_it(written):
    text = """<Xdmf Version="3.0"><Domain><Grid Name="Grid">
      <Geometry GeometryType="XY">
        <DataItem Dimensions="5 2">0 0 1 0 1 1 0 1 2 0</DataItem></Geometry>
      <Topology TopologyType="Mixed" NumberOfElements="3">
        <DataItem Dimensions="13">2 2 4 2 5 0 1 2 3 4 1 4 2</DataItem></Topology>
      <Attribute Name="gmsh:physical" Center="Cell">
        <DataItem Dimensions="3">7 1 2</DataItem></Attribute>
    </Grid></Domain></Xdmf>"""
    domain = pw.read_mesh(written("a.xdmf", text))
    assert [area(domain, 1), area(domain, 2), length(domain, 7)] == exactly([1, 0.5, np.sqrt(2)])


def test_damaged_xdmf(written, shared_tmp):
    path = write_xdmf(shared_tmp / "a.xdmf")
    with pytest.raises(ValueError, match="b.xdmf: the file is damaged"):
        pw.read_mesh(written("b.xdmf", path.read_bytes()[:-40]))
    with pytest.raises(FileNotFoundError, match="a.h5"):
        pw.read_mesh(written("elsewhere/a.xdmf", path.read_bytes()))
    written("a.h5", (shared_tmp / "a.h5").read_bytes()[:3000])
    with pytest.raises(ValueError, match="a.h5, which is damaged"):
        pw.read_mesh(path)
