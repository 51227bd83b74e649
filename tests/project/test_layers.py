"""Data flows one way: no layer imports a higher one."""

import re

import pytest

from meshing import ROOT

LAYERS = [
    "geometry",
    "basis",
    "physics",
    "assembly",
    "linalg",
    "field",
    "storage",
    "solution",
    "tolerance",
    "solving",
    "problem",
    "directions",
    "adaptivity",
]


@pytest.mark.parametrize("layer", [*(name for name in LAYERS if name != "problem"), "output"])
def test_imports_go_downwards(layer):
    # Output draws and writes plain arrays, so that a Solution can call it.
    higher = LAYERS[LAYERS.index("linalg" if layer == "output" else layer) + 1 :]
    files = list((ROOT / "dolfinx_pwdg" / layer).rglob("*.py"))
    assert files
    for file in files:
        imported = re.findall(r"^\s*(?:from|import) dolfinx_pwdg\.(\w+)", file.read_text(), re.M)
        assert not set(imported) & set(higher), file
