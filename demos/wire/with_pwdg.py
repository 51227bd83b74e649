"""Violet light meets a gold wire in water. The unknown is the magnetic field along the wire."""

from pathlib import Path

import numpy as np

import dolfinx_pwdg as pw

radius, k0 = 0.05, 2 * np.pi / 0.4
permittivity = {"gold": -1.0782 + 5.8089j, "water": 1.33**2}

problem = pw.Helmholtz(
    pw.read_mesh(Path(__file__).parents[2] / "meshes" / "wire.geo"),
    wavenumber={tag: k0 * np.sqrt(eps) for tag, eps in permittivity.items()},
    density=permittivity,
    boundary={"outer": pw.DtN()},
    source=pw.PlaneWave(towards=np.pi / 4),
    convention="-iwt",
)
H = problem.solve(tol=1e-8)
H.plot("results/wire.png", scattered=True)

scattering, absorption, _ = np.array(H.cross_sections()) / (2 * radius)
if problem.comm.rank == 0:
    print(f"absorption {absorption:.9f}, scattering {scattering:.9f}, unknowns {H.dim}")
