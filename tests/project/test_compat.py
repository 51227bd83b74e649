"""An unfit environment gets one message with its cause and its cure."""

import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import dolfinx

from dolfinx_pwdg.compat import check_environment


@pytest.mark.parametrize("version", ["0.11.0", "0.11.0.post0", "0.11.2.dev0"])
def test_every_release_of_the_supported_series_is_accepted(monkeypatch, version):
    monkeypatch.setattr(dolfinx, "__version__", version)
    assert check_environment() is None


@pytest.mark.parametrize("version", ["0.5.2", "0.9.0", "0.1.1", "0.12.0.dev0", "1.11.0"])
def test_other_versions_are_named(monkeypatch, version):
    monkeypatch.setattr(dolfinx, "__version__", version)
    with pytest.raises(ImportError, match=rf"(?s)DOLFINx 0\.11.*found DOLFINx {version}.*pip inst"):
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
    with pytest.raises(ImportError, match=rf"(?s)are {scalar.__name__}.*dolfinx-complex-mode"):
        check_environment()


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
    assert "ImportError: dolfinx_pwdg needs DOLFINx 0.11" in result.stderr
