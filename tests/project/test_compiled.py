"""Compiled functions have one signature, and work whatever state numba's cache is in."""

import importlib.util
import resource
import sys

import numba
import numpy as np
import pytest

from meshing import ROOT

SOURCE = """
from dolfinx_pwdg.tools.compiled import compiled

@compiled("float[:, :]", "float", "out float[:]")
def scale(rows, factor, out):
    for n in range(len(out)):
        out[n] = factor * rows[n, 0] + {}
"""
ROWS = np.arange(6).reshape(3, 2)


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Gives the function anew, as a later run finds it, with its cache in ``tmp_path``."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr("sys.dont_write_bytecode", True)

    def load(shift=0):
        path, text = tmp_path / "loops.py", SOURCE.format(shift)
        if not path.exists() or path.read_text() != text:
            path.write_text(text)
        spec = importlib.util.spec_from_file_location("loops", path)
        spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
        monkeypatch.setitem(sys.modules, "loops", module)
        return module.scale

    return load


def doubled(scale, rows=ROWS):
    scale(rows, 2, out := np.empty(3))
    return list(out)


def test_every_kind_of_array_shares_one_signature(load):
    scale, strided = load(), np.repeat(ROWS * 1.0, 2, axis=1)[:, ::2]
    for rows in (ROWS, np.asfortranarray(ROWS * 1.0), strided, np.broadcast_to(ROWS * 1.0, (3, 2))):
        assert doubled(scale, rows) == [0, 4, 8]
    for out in (np.empty(6)[::2], np.empty(3, np.float32)):  # A copy would lose the result.
        with pytest.raises(TypeError, match="No matching definition"):
            scale(ROWS, 2, out)
    assert len(scale.dispatcher.signatures) == 1


def test_nothing_else_uses_numba():
    files = (ROOT / "dolfinx_pwdg").rglob("*.py")
    users = [f for f in files if any(f"{w} numba" in f.read_text() for w in ("\nimport", "\nfrom"))]
    assert [file.name for file in users] == ["compiled.py"]


def test_a_full_disk_neither_stops_a_run_nor_leaves_older_code_for_the_next(load):
    assert doubled(load()) == [0, 4, 8]
    scale, usual = load(shift=10), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (4000, usual[1]))  # The index fits, the code not.
    try:
        values = doubled(scale)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
    assert values == doubled(load(shift=10)) == [10, 14, 18]


@pytest.mark.parametrize("ending", ["nbi", "nbc"])
def test_a_damaged_cache_is_mended(load, tmp_path, ending):
    doubled(load())
    [file] = tmp_path.rglob(f"*.{ending}")
    file.write_bytes(file.read_bytes()[:40])
    assert doubled(load()) == doubled(scale := load()) == [0, 4, 8]
    assert scale.dispatcher.stats.cache_hits
