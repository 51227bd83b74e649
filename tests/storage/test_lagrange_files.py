"""Files of format 3 with polynomials and with a user's form open, and hold the exact fields."""

import json
import zipfile

import numpy as np
import pytest
from scipy import special

import dolfinx_pwdg as pw

from exact import Disk
from graded import ANGLES, GradedDisk, relative
from meshing import ROOT

# They stand for the files that users keep: once format 3 is released, never write them again.
LENS, FORM = (ROOT / "tests" / "data" / f"{name}_v3.pwdg" for name in ("graded", "coupled"))
POINTS = np.array([[0.1, -0.3, 0.45, 0.7, 0.2, 3.0], [0.05, 0.2, -0.1, 0.3, -0.9, 1.0]])
EXACT = GradedDisk(4.0, 0.5, lambda r: 4 * np.sqrt(2 - 4 * r**2), lambda r: 1.5 + r**2, 0.4)


@pytest.mark.parallel
def test_a_graded_region():
    u = pw.load(LENS)
    assert u.error(EXACT) < 1e-5 and relative(u(POINTS), EXACT(POINTS)) < 3e-5
    assert relative(u.far_field(ANGLES), EXACT.far_field(ANGLES)) < 3e-5


@pytest.mark.parallel
def test_a_users_form():
    u, exact = pw.load(FORM), Disk(3.0, (4.0, 2.0), 0.3)
    assert u.error(exact) < 1e-4 and relative(u.far_field(ANGLES), exact.far_field(ANGLES)) < 1e-4
    inside = u.coupled["c0"]
    x = inside.function_space.tabulate_dof_coordinates().T
    np.testing.assert_allclose(inside.x.array, exact(x), atol=5e-4)


def test_the_manuals_formula_gives_the_field_in_straight_cells():
    with np.load(LENS) as file:
        degree, rows = json.loads(file["header.json"])["polynomials"], file["polynomials/rows"]
        cells = (rows >= 0) & (file["exact/curve"] < 0).all(axis=1)
        corners, c = file["exact/corners"][cells], file["polynomials/coefficients"][rows[cells]]
    xi, eta = 0.2, 0.5
    psi = [
        np.sqrt(2 * (2 * m + 1) * (m + n + 1))
        * (1 - eta) ** m
        * special.eval_legendre(m, 2 * xi / (1 - eta) - 1)
        * special.eval_jacobi(n, 2 * m + 1, 0, 2 * eta - 1)
        for m, n in ((total - n, n) for total in range(degree + 1) for n in range(total + 1))
    ]
    z = corners @ [1 - xi - eta, xi, eta]
    assert cells.any() and relative(c @ psi, EXACT([z.real, z.imag])) < 3e-5


@pytest.mark.parametrize(("file", "name"), [(LENS, "polynomials/rows"), (FORM, "coupled/cells")])
def test_an_index_out_of_range_is_refused(file, name, tmp_path):
    with np.load(file) as old, zipfile.ZipFile(tmp_path / "bad.pwdg", "w") as new:
        new.writestr("header.json", old["header.json"])
        for key in set(old) - {"header.json"}:
            with new.open(f"{key}.npy", "w") as member:
                np.save(member, old[key] + 10**6 if key == name else old[key])
    with pytest.raises(ValueError, match=name):
        pw.load(tmp_path / "bad.pwdg")
