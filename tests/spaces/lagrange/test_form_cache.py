"""Forms compile after an interrupt and without a cache, and a failure names its cause."""

import logging

import cffi
import pytest
from mpi4py import MPI

import ufl
from dolfinx import fem, jit

from dolfinx_pwdg.spaces.lagrange import form_cache

from meshing import rectangle

WORLD = MPI.COMM_WORLD


@pytest.fixture
def cache(shared_tmp, monkeypatch):
    """Stands for ``~/.cache/fenics``, and does not exist yet."""
    monkeypatch.setitem(jit.DOLFINX_DEFAULT_JIT_OPTIONS, "cache_dir", (shared_tmp / "fenics", ""))
    form_cache._temporary_folder.cache_clear()
    return shared_tmp / "fenics"


def area():
    form = form_cache.compiled_form(WORLD, 1 * ufl.dx(rectangle(1, size=(2.0, 3.0)).mesh))
    return WORLD.allreduce(fem.assemble_scalar(form))


def test_a_run_after_ctrl_c_compiles_and_the_next_loads(cache, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    handlers = list(logging.root.handlers)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(cffi.FFI, "compile", interrupt)
        area()
    assert list(cache.rglob("*.c")) and logging.root.handlers == handlers
    assert area() == pytest.approx(6) and len(list(cache.rglob("*.c.cached"))) == 1
    monkeypatch.setattr(cffi.FFI, "compile", interrupt)
    assert area() == pytest.approx(6)


@pytest.mark.parallel
def test_a_cache_that_cannot_be_written(cache, written):
    written(cache.name, "A file in the folder's place stops even root.")
    assert area() == pytest.approx(6)


@pytest.mark.parallel
def test_only_a_missing_compiler_is_called_so(cache, written, monkeypatch):
    monkeypatch.setenv("CC", "/nowhere/cc")
    with pytest.raises(RuntimeError, match="no program /nowhere/cc. Install a C compiler"):
        area()
    blocked = written("file", "")
    monkeypatch.setitem(jit.DOLFINX_DEFAULT_JIT_OPTIONS, "cache_dir", (blocked, ""))
    monkeypatch.setattr(form_cache, "_temporary_folder", lambda: blocked)
    with pytest.raises(
        RuntimeError, match="nor a temporary folder can hold it. Set XDG_CACHE_HOME"
    ):
        area()
