"""Versions, encodings and paths of mesh files, and files with parts missing."""

import codecs

import gmsh
import numpy as np
import pytest
from mpi4py import MPI

import dolfinx_pwdg as pw

from domain_checks import DATA, exactly, length, model
from mesh_files import DISK, EXAMPLES, OK41, cell_count, expected, field

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

WORLD = MPI.COMM_WORLD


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
