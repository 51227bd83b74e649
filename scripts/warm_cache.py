"""Solve and plot once, so that numba keeps its compiled loops and Matplotlib its list of fonts."""

from pathlib import Path
from tempfile import TemporaryDirectory

import dolfinx_pwdg as pw

u = pw.Helmholtz(pw.annulus(0.5, 1, 8), 3.0, pw.Impedance(1.0)).solve(tol=1e-3)
with TemporaryDirectory() as folder:
    u.plot(Path(folder, "field.png"))
