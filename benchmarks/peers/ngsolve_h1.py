"""Peer: NGSolve's high-order H1 elements. Runs in ``.venv-peers``."""

from protocol import main  # isort: split

import ngsolve as ng
from ngsolve_tools import impedance_data, solved, square_mesh


def solve(wavenumber, order, cells):
    """Quadrilaterals of degree `order`, with static condensation and sparse Cholesky."""
    space = ng.H1(square_mesh(cells), order=order, complex=True)
    u, v = space.TnT()
    a = ng.BilinearForm(space, symmetric=True, condense=True)
    a += (ng.grad(u) * ng.grad(v) - wavenumber**2 * u * v) * ng.dx
    a += 1j * wavenumber * u * v * ng.ds
    a.Assemble()
    f = ng.LinearForm(impedance_data(wavenumber) * v * ng.ds(bonus_intorder=4)).Assemble()

    # The load lies on the boundary alone, so condensation leaves it as it is.
    field = ng.GridFunction(space)
    field.vec.data = a.mat.Inverse(space.FreeDofs(coupling=True), "sparsecholesky") * f.vec
    field.vec.data += a.harmonic_extension * field.vec
    return solved(field)


if __name__ == "__main__":
    main(solve)
