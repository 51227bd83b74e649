"""A solution says which functions it uses where, on every rank and after loading."""

from dataclasses import replace

import numpy as np
import pytest

import dolfinx_pwdg as pw
from dolfinx_pwdg.field.description import describe_functions
from dolfinx_pwdg.spaces.fundamental.functions import FundamentalSolutions

from meshing import ROOT
from saved_files import DISK_POLES


@pytest.mark.parallel
def test_cells_with_no_tag_are_counted():
    problem = pw.Helmholtz(pw.annulus(1, 2, 8), 2.0, pw.Impedance(1))
    assert problem.solve(pw.PlaneWaves(problem.domain, 5)).functions == "plane waves on 8 cells"
    u = problem.solve(tol=1e-3)
    assert {step.functions for step in u.history} == {"fundamental solutions on 8 cells"}


@pytest.mark.parallel
def test_an_old_file_is_described():
    u = pw.load(ROOT / "tests/data/graded_v3.pwdg")
    assert "Lagrange elements of degree " in u.functions and u.functions in repr(u)
    assert u.history[-1].functions == u.functions
    assert len(set(u.space.domain.comm.allgather(u.functions))) == 1


class Constant:
    name = "constants"

    def evaluate(self, wavenumber, points, normals):
        return np.outer([1] if normals is None else [1, 0], np.ones(len(points), dtype=complex))

    def top_wavenumber(self, wavenumber):
        return 0.0

    def saved_record(self):
        raise ValueError("Constants cannot be saved.")


@pytest.mark.parallel
def test_a_local_field_is_named_and_may_refuse_to_be_saved(shared_tmp):
    u = pw.load(DISK_POLES)
    old = u.field.expansion
    inner, sums = 1 - old.unbounded, list(old.fundamental)
    sums[inner] = FundamentalSolutions.join([])
    field = replace(u.field, expansion=replace(old, fundamental=sums, waves={inner: Constant()}))
    assert describe_functions(field) == "constants on 'disk'; fundamental solutions on 'air'"
    v = replace(u, exterior=replace(u.exterior, field=field))
    assert np.isfinite(v.error(1.0))
    with pytest.raises(ValueError, match="cannot be saved"):
        v.save(shared_tmp / "new" / "u.pwdg")
    assert not (shared_tmp / "new").exists()
