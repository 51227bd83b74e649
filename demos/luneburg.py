"""Luneburg's lens, whose index falls smoothly to that of the air, focuses a wave on its own rim.

mpirun -n 2 python demos/luneburg.py [wavenumber]
"""

import sys
from pathlib import Path

import numpy as np

import dolfinx_pwdg as pw

k = float(sys.argv[1]) if len(sys.argv) > 1 else 30.0
domain = pw.read_mesh(Path(__file__).parents[1] / "meshes" / "luneburg.geo")
problem = pw.Helmholtz(
    domain,
    wavenumber={"lens": lambda x: k * np.sqrt(2 - x[0] ** 2 - x[1] ** 2), "air": k},
    boundary=pw.DtN(),
    source=pw.PlaneWave(towards=0.0),
)
u = problem.solve(tol=1e-6)
u.plot("results/luneburg.png", window=(-2, 2.6, -1.6, 1.6), limits=(-2.5, 2.5))

x = np.linspace(-2, 2, 4001)
intensity = np.abs(u([x, 0 * x])) ** 2
widths = u.cross_sections()
if domain.comm.rank == 0:
    print(f"{u.dim} unknowns")
    print(f"the focus is at x = {x[intensity.argmax()]:.3f}, {intensity.max():.1f} times as bright")
    print(f"scattering width {widths.scattering:.6f}, extinction width {widths.extinction:.6f}")
