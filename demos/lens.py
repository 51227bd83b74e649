"""A glass cylinder focuses light into a narrow jet just behind it.

    mpirun -n 2 python demos/lens.py [wavenumber]

The field is the electric one along the cylinder's axis, under the convention exp(−iωt) of optics.
"""

import sys
from pathlib import Path

import numpy as np

import dolfinx_pwdg as pw

INDEX = 1.46 + 0.001j  # with a little loss
BACK_OF_LENS = 0.5

k = float(sys.argv[1]) if len(sys.argv) > 1 else 30.0
domain = pw.read_mesh(Path(__file__).parents[1] / "meshes" / "lens.geo")
problem = pw.Helmholtz(
    domain,
    wavenumber={"glass": INDEX * k, "air": k},
    boundary=pw.DtN(),
    source=pw.PlaneWave(towards=0.0),
    convention="-iwt",
)
u = problem.solve(tol=1e-6)
u.plot("results/lens.png", part="abs", limits=(0, 4))

x = np.linspace(-1.5, 2, 3501)
intensity = np.abs(u([x, 0 * x])) ** 2
widths = u.cross_sections()
if domain.comm.rank == 0:
    focus = x[intensity.argmax()] - BACK_OF_LENS
    print(f"{u.dim} unknowns")
    print(f"the focus is {focus:.3f} behind the lens, {intensity.max():.1f} times as bright")
    print(f"scattering width {widths.scattering:.5f}, absorption width {widths.absorption:.5f}")
