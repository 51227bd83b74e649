"""What the bounds on the dependencies are for, where no other test would notice."""

import re
import tomllib
from pathlib import Path

import pytest
import scipy.linalg  # noqa: F401
from packaging.requirements import Requirement
from threadpoolctl import threadpool_info

from meshing import ROOT


def test_every_openblas_can_be_kept_to_one_thread():
    # threadpoolctl passes over a library whose name it does not know, in silence.
    maps = Path("/proc/self/maps")
    text = maps.read_text() if maps.exists() else ""
    if not (loaded := set(re.findall(r"/\S*/lib\w*openblas[^/\s]*$", text, re.M))):
        pytest.skip("needs Linux and OpenBLAS")
    assert loaded <= {pool["filepath"] for pool in threadpool_info()}


@pytest.mark.parametrize(
    ("system", "machine", "has_wheel"),
    [("linux", "x86_64", True), ("linux", "aarch64", False), ("darwin", "arm64", True)],
)
def test_gmsh_is_required_only_where_pip_has_it(system, machine, has_wheel):
    required = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    [gmsh] = [item for item in map(Requirement, required) if item.name == "gmsh"]
    assert gmsh.marker.evaluate({"sys_platform": system, "platform_machine": machine}) == has_wheel
