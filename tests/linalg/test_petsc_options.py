"""Options that PETSc ignores are reported, and a PETSc without MUMPS still solves."""

import warnings

import numpy as np
import pytest
from mpi4py import MPI
from petsc4py import PETSc

import dolfinx_pwdg as pw
from dolfinx_pwdg.linalg import petsc

import problems as paper
from meshing import rectangle

EXACT = paper.plane_waves(6, np.array([0.4]), np.ones(1))


def problem():
    return paper.dirichlet_problem(rectangle(2), 6, EXACT)


@pytest.mark.parallel
def test_a_misspelt_option_warns_once_for_each_call():
    posed, options = problem(), {"ksp_rtoll": 1e-3, "-mat_mumps_icntl_14": 50}
    start = pw.PlaneWaves(posed.domain, [0.5])
    with pytest.warns(UserWarning, match="did not use 'ksp_rtoll' of") as heard:
        u = pw.optimize_directions(posed, start, petsc_options=options, max_evaluations=4)
        posed.solve(tol=1e-4, petsc_options=options)
    assert len(u.history) > 1 and [warning.filename for warning in heard] == [__file__] * 2


@pytest.mark.parallel
@pytest.mark.parametrize(
    "options",
    [
        None,
        pw.ITERATIVE | {"ksp_rtol": 1e-9, "sub_pc_factor_shift_type": "nonzero"},
        pw.ITERATIVE | {"pc_type": "lu"},
        {"pc_type": "lu", "ksp_type": "preonly", "mat_mumps_icntl_7": 0},
    ],
)
def test_options_that_are_used_do_not_warn(options):
    posed = problem()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert (
            posed.solve(pw.PlaneWaves(posed.domain, 26), petsc_options=options).error(EXACT) < 1e-8
        )


@pytest.mark.parallel
@pytest.mark.parametrize("package", ["superlu_dist", None])
def test_a_petsc_without_mumps(package, monkeypatch):
    if package and not PETSc.Sys.hasExternalPackage(package):
        pytest.skip(f"needs {package}")
    monkeypatch.setattr(petsc, "_has_package", lambda name: name == package)
    posed = problem()
    if package is None and MPI.COMM_WORLD.size > 1:
        with pytest.raises(ValueError, match="neither MUMPS nor SuperLU_DIST.*ITERATIVE"):
            posed.solve(petsc_options={})
        options = pw.ITERATIVE | {"sub_pc_factor_mat_solver_type": "petsc"}
    else:
        options = None
    assert posed.solve(tol=1e-8, petsc_options=options or {}).error(EXACT) < 1e-8
    posed = paper.dirichlet_problem(rectangle(4), 6, EXACT)
    # The optimiser solves with the adjoint too, once it has many parameters.
    space = pw.PlaneWaves(posed.domain, lambda x: np.full(x.shape[1], 4))
    u = pw.optimize_directions(posed, space, max_evaluations=8, petsc_options=options)
    assert u.residual < 0.99 * posed.solve(space, petsc_options=options).residual


@pytest.mark.parallel
def test_prefixed_options_reach_the_refinement(capfd):
    posed = problem()
    space = pw.PlaneWaves(posed.domain, 26)
    options = {"refinement_ksp_view": True, "refinement_ksp_type": "fgmres"}
    assert posed.solve(space, petsc_options=options).error(EXACT) < 1e-8
    assert "type: fgmres" in MPI.COMM_WORLD.bcast(capfd.readouterr().out)
    with pytest.warns(UserWarning, match="did not use 'refinement_ksp_rtoll' of"):
        posed.solve(space, petsc_options={"refinement_ksp_rtoll": 1e-3})
    with pytest.raises(ValueError, match="PETSc refused"):
        posed.solve(space, petsc_options={"refinement_ksp_type": "nonsense"})


@pytest.mark.parallel
@pytest.mark.parametrize("on", [True, False, np.True_])
def test_boolean_options(on, capfd):
    posed, names = problem(), ["ksp_view", "ksp_converged_reason", "ksp_error_if_not_converged"]
    options = dict.fromkeys([*names, "ksp_monitor", "mat_mumps_icntl_24"], on)
    assert posed.solve(pw.PlaneWaves(posed.domain, 26), petsc_options=options).error(EXACT) < 1e-8
    printed = MPI.COMM_WORLD.bcast(capfd.readouterr().out)
    assert ("KSP Object" in printed) == ("converged due to" in printed) == on
