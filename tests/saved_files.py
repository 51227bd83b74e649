"""The files of every format version, and the exact fields that they hold."""

import numpy as np

import dolfinx_pwdg as pw

from meshing import ROOT
from problems import equispaced

# Written by release 0.1.0. They stand for the files that users keep: never write them again.
DISK, RING = (ROOT / "tests" / "data" / f"{name}_v1.pwdg" for name in ("disk", "ring"))
# Of version 2, likewise: the ring in both kinds of space, and the disk in fundamental solutions.
RING_WAVES, RING_POLES, DISK_POLES = (
    ROOT / "tests" / "data" / f"{name}_v2.pwdg"
    for name in ("ring_waves", "ring_poles", "disk_poles")
)
# Of version 3, likewise: each of `OPEN_PROBLEMS`, only the ground in plane waves on cells.
OPEN_FILES = {
    kind: ROOT / "tests" / "data" / f"{kind}_v3.pwdg"
    for kind in ("duct", "ground", "grating", "layers")
}
ANGLES = equispaced(7)
# Many of these lie on facets and vertices, where the field jumps.
GRID = np.mgrid[-1.25:1.25:11j, -1.25:1.25:11j].reshape(2, -1)


def ring_problem(domain):
    boundary = {"inner": pw.Dirichlet(), "outer": pw.DtN()}
    return pw.Helmholtz(
        domain, 8.0, boundary, source=[pw.PlaneWave(np.pi), pw.PointSource((0, 0.9), 2j)]
    )
