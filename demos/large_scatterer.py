"""Scatter a plane wave from a sound-soft disk 1,000 wavelengths wide, and draw its rays.

    python demos/large_scatterer.py [wavelengths]

No picture can show so many waves. That of the whole scene has the local mean of the modulus, with
the rays over it, and a close-up has the waves themselves where the shadow begins.
"""

import sys
import time

import numpy as np
from mpi4py import MPI

import dolfinx_pwdg as pw

wavelengths = float(sys.argv[1]) if len(sys.argv) > 1 else 1000.0
wavelength = 2 / wavelengths

start = time.perf_counter()
boundary = {"inner": pw.Dirichlet(), "outer": pw.DtN()}
problem = pw.Helmholtz(
    pw.annulus(1, 2, 16), 2 * np.pi / wavelength, boundary, source=pw.PlaneWave(towards=0.0)
)
u = problem.solve(tol=1e-4)
solved = time.perf_counter()

u.plot("results/large_scatterer.png", part="abs", directions=True)
window = np.array([-25, 15, -4, 20]) * wavelength + [0, 0, 1, 1]
u.plot("results/large_scatterer_close_up.png", window=tuple(window))
drawn = time.perf_counter()

# Geometrical optics: the ray that meets the disk at 135° leaves it upwards, and spreads as from a
# focus that lies cos(45°) / 2 behind the wall.
height, focus = 0.7, np.sqrt(0.5) / 2
rays = u.rays([-np.sqrt(0.5), np.sqrt(0.5) + height], scattered=True)
if MPI.COMM_WORLD.rank == 0:
    print(f"unknowns          {u.dim}")
    print(f"estimated error   {u.history[-1].error:.1e}")
    print(
        f"reflected ray     {np.degrees(rays.towards[0]):.2f}°, amplitude {rays.amplitudes[0]:.4f}"
    )
    print(f"by ray optics     90.00°, amplitude {np.sqrt(focus / (focus + height)):.4f}")
    print(f"time              {solved - start:.1f} s to solve, {drawn - solved:.1f} s to draw")
    print("wrote large_scatterer.png and large_scatterer_close_up.png to results")
