"""The benchmark's mesh, data and samples, for the two peers that run on NGSolve."""

from protocol import SOURCE, Solved  # isort: split

import ngsolve as ng
import numpy as np
from ngsolve.meshes import MakeStructured2DMesh
from scipy.special import hankel2e

ng.SetNumThreads(1)
ng.SetHeapSize(100_000_000)
ng.ngsglobals.msg_level = 0


def square_mesh(cells):
    return MakeStructured2DMesh(nx=cells, ny=cells, mapping=lambda x, y: (2 * x - 1, 2 * y - 1))


def hankel(index, wavenumber, r):
    """``H⁽²⁾(κr)`` for 0.5 ≤ r ≤ 3, which NGSolve lacks: its smooth envelope is interpolated."""
    envelope = np.polynomial.Chebyshev.interpolate(
        lambda s: hankel2e(index, wavenumber * np.exp(s)), 10, domain=np.log([0.5, 3.0])
    )
    value, s = ng.CF(0), ng.log(r)
    for coefficient in envelope.convert(kind=np.polynomial.Polynomial).coef[::-1]:
        value = value * s + complex(coefficient)
    return value * ng.exp(-1j * wavenumber * r)


def impedance_data(wavenumber):
    offset = ng.CF((ng.x - SOURCE[0], ng.y - SOURCE[1]))
    r = ng.Norm(offset)
    cosine = offset * ng.specialcf.normal(2) / r
    data = wavenumber * (1j * hankel(0, wavenumber, r) - cosine * hankel(1, wavenumber, r))
    return data.Compile()


def solved(u):
    def sample(reference):
        rule = ng.IntegrationRule(list(map(tuple, reference)), [0] * len(reference))
        points = u.space.mesh.MapToAllElements(rule, ng.VOL)
        return [field(points).reshape(-1, len(reference)) for field in (ng.x, ng.y, u)]

    return Solved(u.space.ndof, sample)
