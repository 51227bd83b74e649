"""An unfit environment gets one message with its cure; the calls that vary by version work."""

import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from mpi4py import MPI
from petsc4py import PETSc

import dolfinx
from dolfinx import mesh

from dolfinx_pwdg.tools import compat
from dolfinx_pwdg.tools.compat import check_environment


@pytest.fixture(autouse=True)
def debian_folder(monkeypatch, tmp_path):
    """Stands for the folder of Debian's complex build, and is empty at first."""
    monkeypatch.setattr(compat, "_DEBIAN_COMPLEX", str(tmp_path))
    return tmp_path


@pytest.mark.parametrize("version", ["0.9.0", "0.10.0.post5", "0.11.0", "0.11.2.dev0"])
def test_every_release_of_the_supported_series_is_accepted(monkeypatch, version):
    monkeypatch.setattr(dolfinx, "__version__", version)
    assert check_environment() is None


@pytest.mark.parametrize("version", ["0.5.2", "0.8.0", "0.1.1", "0.12.0.dev0", "1.11.0"])
def test_other_versions_are_named(monkeypatch, version):
    monkeypatch.setattr(dolfinx, "__version__", version)
    with pytest.raises(ImportError, match=rf"(?s)0\.9 to 0\.11.*found DOLFINx {version}.*pip inst"):
        check_environment()


@pytest.mark.parametrize("module", ["mpi4py", "dolfinx", "petsc4py"])
def test_a_missing_module_is_named(monkeypatch, module):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=rf"(?s)\(.*{module}.*\).*pip install dolfinx-solver"):
        check_environment()


@pytest.mark.parametrize("scalar", [np.float64, np.complex64])
def test_other_scalars_are_named(monkeypatch, scalar):
    petsc4py = SimpleNamespace(PETSc=SimpleNamespace(ScalarType=scalar))
    monkeypatch.setitem(sys.modules, "petsc4py", petsc4py)
    cures = "PETSC_DIR=.*conda install.*dolfinx-complex-mode"
    with pytest.raises(ImportError, match=rf"(?s)are {scalar.__name__}.*{cures}"):
        check_environment()


@pytest.mark.parametrize("selected", [False, True])
def test_an_unused_complex_build_from_apt_is_pointed_to(monkeypatch, debian_folder, selected):
    (debian_folder / "lib/python3/dist-packages/dolfinx").mkdir(parents=True)
    monkeypatch.setenv("PETSC_DIR", str(debian_folder if selected else debian_folder / "real"))
    monkeypatch.setitem(sys.modules, "dolfinx", None)
    with pytest.raises(ImportError, match="--system-site-packages") as refusal:
        check_environment()
    assert (f"export PETSC_DIR={debian_folder}\n" in str(refusal.value)) != selected


def test_importing_the_package_without_dolfinx_gives_one_message():
    # -S leaves out site-packages, and with it DOLFINx and every other dependency.
    result = subprocess.run(
        [sys.executable, "-E", "-S", "-c", "import dolfinx_pwdg"],
        cwd=Path(__file__).parents[2],
        capture_output=True,
        text=True,
        timeout=60,
    )
    assert result.stderr.count("Traceback") == 1
    assert "ImportError: dolfinx_pwdg needs DOLFINx 0.9 to 0.11" in result.stderr


@pytest.mark.filterwarnings("error")  # 0.11 still has the older names, but deprecates them
def test_the_geometry_of_a_mesh():
    grid = mesh.create_unit_square(MPI.COMM_SELF, 2, 1, mesh.CellType.quadrilateral)
    centers = grid.geometry.x[compat.cell_nodes(grid)].mean(axis=1)
    assert sorted(centers.tolist()) == [[0.25, 0.5, 0], [0.75, 0.5, 0]]
    assert (compat.coordinate_map(grid).degree, compat.coordinate_map(grid).dim) == (1, 4)


def test_an_option_counts_as_used_once_it_is_read():
    options = PETSc.Options("compat_")
    options["some_number"] = 3
    assert not compat.petsc_has_used("compat_some_number")
    assert options.getInt("some_number") == 3 and compat.petsc_has_used("compat_some_number")
    del options["some_number"]
