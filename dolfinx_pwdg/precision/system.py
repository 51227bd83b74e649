"""This module assembles the dense PWDG system of the sound-soft disk in the raw wave basis."""

import numpy as np

from dolfinx_pwdg.physics import fluxes
from dolfinx_pwdg.physics.fluxes import Flux, Term
from dolfinx_pwdg.precision.arithmetic import I, pi, product
from dolfinx_pwdg.precision.bessel import dtn_symbols
from dolfinx_pwdg.precision.sectors import Annulus, Edge, Edges, SectorTraces, cartesian
from dolfinx_pwdg.tools.arrays import Array


def assemble(annulus: Annulus, modes: int, flux: Flux) -> tuple[Array, Array]:
    """Return the matrix A and the load f for the field that the disk scatters from ``exp(iκx)``.

    Args:
        annulus: The sectors and their waves.
        modes: The DtN map keeps the Fourier modes ``|m| ≤ modes``.
        flux: The flux parameters.

    Returns:
        A, ``(N, N)``, and f, ``(N, 1)``, where N is the number of sectors times p.
    """
    count, p, kappa = annulus.sectors, annulus.p, annulus.kappa
    edges = [annulus.edges(cell) for cell in range(count)]
    traces = [Edges(*(annulus.traces(cell, e) for e in edges[cell])) for cell in range(count)]
    jumps = fluxes.interior(flux, kappa, I)
    dirichlet = fluxes.dirichlet(flux, kappa, I)
    # The truncated map S_N has the symbol 0 on all but finitely many modes. So that symbol is
    # applied pointwise here, and `_dtn_correction` replaces it on the retained modes.
    truncated = fluxes.dtn(flux, kappa, I, 0)

    matrix = _dtn_correction(
        annulus, [e.outer for e in edges], [t.outer for t in traces], modes, flux
    )
    blocks = matrix.reshape(count, p, count, p).swapaxes(1, 2)  # a view: [test cell, trial cell]
    loads = []
    for cell, own in enumerate(traces):
        blocks[cell, cell] += _block(dirichlet, own.inner, own.inner)
        blocks[cell, cell] += _block(truncated, own.outer, own.outer)
        before, after = (cell - 1) % count, (cell + 1) % count
        for near, other, far in (
            (own.start, before, traces[before].end),
            (own.end, after, traces[after].start),
        ):
            for term, sign in zip(jumps, fluxes.NEIGHBOUR_SIGNS, strict=True):
                blocks[cell, cell] += _block(term, near, near)
                blocks[cell, other] += sign * _block(term, near, far)
        wall = edges[cell].inner
        data = -np.sqrt(wall.weights) * np.exp(I * kappa * cartesian(wall.points)[:, 0])
        loads.append(product(_test(dirichlet, own.inner).T, data[:, None]))
    return matrix, np.vstack(loads)


def _dtn_correction(
    annulus: Annulus, arcs: list[Edge], traces: list[SectorTraces], modes: int, flux: Flux
) -> Array:
    """Return the DtN term of the modes ``|m| ≤ modes``, less their term with the symbol 0."""
    orders = np.arange(-modes, modes + 1).astype(object)[:, None]
    u, q = [], []
    for arc, trace in zip(arcs, traces, strict=True):
        # The normal is exp(iθ); the harmonics are orthonormal on the circle.
        harmonics = arc.normals**-orders * np.sqrt(arc.weights / (2 * pi() * annulus.outer))
        u.append(product(harmonics, trace.u))
        q.append(product(harmonics, trace.q))
    fourier = SectorTraces(np.hstack(u), np.hstack(q))
    symbols = dtn_symbols(modes, annulus.kappa, annulus.outer)[:, None]
    exact, truncated = (fluxes.dtn(flux, annulus.kappa, I, symbol) for symbol in (symbols, 0))
    return _block(exact, fourier, fourier) - _block(truncated, fourier, fourier)


def _block(term: Term, test: SectorTraces, trial: SectorTraces) -> Array:
    """Return ``∫ residual × test`` as a matrix, of shape (test waves, trial waves)."""
    residual = term.trial[0] * trial.u + term.trial[1] * trial.q
    return product(_test(term, test).T, residual)


def _test(term: Term, traces: SectorTraces) -> Array:
    """Combine the conjugated traces of the test waves with the flux coefficients of a term."""
    return term.test[0] * traces.u.conj() + term.test[1] * traces.q.conj()
