"""Peer: NGSTrefftz's plane-wave DG. Runs in ``.venv-peers``."""

from protocol import main  # isort: split

import ngsolve as ng
from ngsolve_tools import impedance_data, solved, square_mesh
from ngstrefftz import trefftzfespace


def solve(wavenumber, order, cells):
    """2·`order` + 1 plane waves on each square, with the ultra-weak fluxes and UMFPACK."""
    mesh = square_mesh(cells)
    trial = trefftzfespace(mesh, order=order, eq="helmholtz", complex=True)
    test = trefftzfespace(mesh, order=order, eq="helmholtzconj", complex=True)
    trial.SetCoeff(wavenumber)
    test.SetCoeff(wavenumber)
    u, v = trial.TrialFunction(), test.TestFunction()
    du, dv, du_other, dv_other = (
        ng.grad(w) * ng.specialcf.normal(2) for w in (u, v, u.Other(), v.Other())
    )
    ik = 1j * wavenumber

    def half_form(u_mean, du_mean, u_jump, du_jump, v_jump, dv_jump):
        penalty = ik * u_jump * v_jump - du_jump * dv_jump / ik
        return (0.5 * (u_mean * dv_jump - du_mean * v_jump + penalty)).Compile()

    jumps = u - u.Other(), du - du_other, v - v.Other(), dv - dv_other
    a = ng.BilinearForm(trial, test)
    a += half_form(u + u.Other(), du + du_other, *jumps) * ng.dx(skeleton=True)
    a += half_form(u, du, u, du, v, dv) * ng.ds(skeleton=True)
    a.Assemble()
    f = ng.LinearForm(test)
    f += 0.5 * impedance_data(wavenumber) * (v - dv / ik) * ng.ds(skeleton=True)
    f.Assemble()

    field = ng.GridFunction(trial)
    field.vec.data = a.mat.Inverse(inverse="umfpack") * f.vec
    return solved(field)


if __name__ == "__main__":
    main(solve)
