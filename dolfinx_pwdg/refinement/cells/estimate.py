"""This module estimates the L2 error of a plane-wave solution from its residual.

The error is the field that the residual drives, and it has two parts. The local part lies in a
layer along each facet, as thin as the waves can resolve. It is as large as the residual there, and
is summed directly. The other part is the pollution, which propagates and which a corner or a
resonance may amplify. Solving with the residual as data would give zero, by Galerkin orthogonality.
So the residual is multiplied by pseudo-random phases first. The response to such a *probe* keeps
the amplification but not the orthogonality, and tends to overestimate the error.
"""

from dataclasses import dataclass

import numpy as np

from dolfinx_pwdg.forms.cells.discretisation import Discretisation
from dolfinx_pwdg.forms.cells.form import Method
from dolfinx_pwdg.forms.cells.skeleton import Batch
from dolfinx_pwdg.geometry.cellmap import cell_quadrature
from dolfinx_pwdg.geometry.refine import GRADING
from dolfinx_pwdg.geometry.sides import Sides
from dolfinx_pwdg.linalg.condensation import CondensedSolver
from dolfinx_pwdg.linalg.petsc import PetscSolver
from dolfinx_pwdg.refinement.causes import radians_across
from dolfinx_pwdg.refinement.corners import singular_exponents
from dolfinx_pwdg.refinement.guided_waves import GuidedWaves, interface_amplifications
from dolfinx_pwdg.spaces.plane_waves.local import combine
from dolfinx_pwdg.tools.arrays import Array
from dolfinx_pwdg.tools.parallel import largest, summed

# Each probe takes its phases from one of these wave vectors. Any large, unrelated numbers give
# phases that look random and do not depend on the partition of the mesh.
_PHASE_FREQUENCIES = np.array([7919.3 + 6113.7j, -9341.1 + 5227.9j, 4463.7 - 8837.3j])
# The estimate is multiplied by this safety factor. At a corner the two parts add up to about the
# true error, which leaves no margin; elsewhere they add up to several times the error.
_MARGIN = 2.0
# The error is at least this times the amplification, since roundoff in the basis acts like a shift
# of the wavenumber, which no residual shows.
_ROUNDOFF = 1e-14
# A side shorter than this fraction of the longest counts as part of the grading into a corner.
_TINY = 0.01
# A residual that p waves cannot resolve on a side of length h decays within this many times h/p.
_LAYER_DEPTH = 4


@dataclass(frozen=True)
class CellEstimate:
    """The estimated error of a solve. Its parts are squares of relative L2 errors.

    With several sets of sources, the largest relative residual at each point is used.

    Attributes:
        local: The local part beside each side, ``(cells, S)``.
        at_corners: The local part, with each point assigned to the nearer end of its side,
            ``(cells, S)``.
        near: The total of the local part on all ranks, with its amplification at interfaces.
        pollution: The total of the propagating part.
        amplification: The factor by which the problem amplifies a residual. It is large near a
            resonance.
        worst: The first vertex of the side that contributes most to the residual.
    """

    local: Array
    at_corners: Array
    near: float
    pollution: float
    amplification: float
    worst: complex

    @property
    def error(self) -> float:
        """The estimated relative L2 error, including the safety factor."""
        shown = _MARGIN * float(np.sqrt(self.near + self.pollution))
        return max(shown, _ROUNDOFF * self.amplification)


def estimate_error(
    discretisation: Discretisation,
    method: Method,
    coefficients: Array,
    residual: Array,
    solver: PetscSolver | CondensedSolver,
    guided: GuidedWaves,
) -> CellEstimate:
    """Estimate the error of a solve. Collective.

    Args:
        discretisation: The discrete problem.
        method: The method that solved it.
        coefficients: The solution, ``(size, k)``, for k sets of sources.
        residual: Its residual, as a sample vector with k columns.
        solver: The solver, whose factorisation is reused for the probes.
        guided: The guided waves, whose decay may make the layers along the facets thinner.
    """
    skeleton, sides, model = (
        discretisation.skeleton,
        discretisation.skeleton.sides,
        discretisation.model,
    )
    norms = _norms(discretisation, coefficients, with_sources=True)
    relative = residual / np.where(norms > 0, norms, 1)
    worst = np.take_along_axis(relative, np.abs(relative).argmax(axis=1)[:, None], axis=1)

    k = np.maximum(np.abs(model.wavenumbers), guided.decay_rates(sides.centers))[:, None]
    depths = np.minimum(_LAYER_DEPTH * sides.lengths / discretisation.waves.counts[:, None], 1 / k)
    depths = np.minimum(depths, sides.across(depths))
    # A residual in the flux that oscillates on the scale of the layer's depth drives a field that
    # is smaller by about κ times that depth.
    is_flux = discretisation.form.residual.own[..., 1] != 0
    dampings = np.where(is_flux, np.minimum(1, 2 * k * depths).reshape(-1, 1), 1)
    to_field = depths.ravel() / discretisation.form.xi

    local, halves = np.zeros(depths.size), np.zeros((depths.size, 2))
    probes = skeleton.zeros(len(_PHASE_FREQUENCIES))
    for batch in skeleton.batches:
        damped = batch.view(worst) * dampings[batch.sides][..., None, None]
        batch.view(probes)[:] = damped * _random_phases(sides, batch)
        squares = (np.abs(damped[..., 0]) ** 2).sum(axis=2) * to_field[batch.sides, None]
        starts = sides.corners[batch.cells, :, None]
        first = np.abs(batch.points - starts) < np.abs(batch.points - np.roll(starts, -1, axis=1))
        local[batch.sides] = squares.sum(axis=2)
        halves[batch.sides] = np.stack(
            [(squares * h).sum(axis=2) for h in (first, ~first)], axis=-1
        )

    responses = solver.solve(discretisation.tested(probes, method))
    halves = halves.reshape(*depths.shape, 2)
    # At a corner where u ~ r^ν, the probes see only the finest layer of cells. The smaller scales,
    # which the space lacks, add to that in a geometric series.
    exponent = min(
        discretisation.comm.allreduce(singular_exponents(model).min(initial=np.inf), min), 2
    )
    series = 1 / (1 - GRADING ** (2 * exponent))
    pollution = float(((series * _norms(discretisation, responses)) ** 2).mean())
    # A corner amplifies the residual on tiny sides. They are weighted up here, so that this is not
    # mistaken for a resonance.
    smallness = np.minimum(
        sides.lengths.ravel() / (_TINY * largest(discretisation.comm, sides.lengths)), 1
    )
    drives = np.append(local / smallness**2, 0)
    drive = discretisation.comm.allreduce(float(drives.sum()))
    peaks = discretisation.comm.allgather(
        (drives.max(), np.append(sides.corners, 0)[drives.argmax()])
    )
    amplification = (pollution / drive) ** 0.5 if drive else 0.0
    if radians_across(model) < 1:
        amplification = max(amplification, _static_amplification(discretisation, method, solver))
    return CellEstimate(
        local=local.reshape(depths.shape),
        at_corners=halves[..., 0] + np.roll(halves[..., 1], 1, axis=1),
        near=discretisation.comm.allreduce(
            float(local @ interface_amplifications(model).ravel() ** 2)
        ),
        pollution=pollution,
        amplification=amplification,
        worst=max(peaks, key=lambda peak: peak[0])[1],
    )


def _random_phases(sides: Sides, batch: Batch) -> Array:
    """Return the pseudo-random factors of modulus 1 for each probe, ``(n, S, 1, Q, probes)``."""
    positions = batch.points / sides.lengths.ravel()[batch.sides, None]
    return np.exp(1j * (positions[:, :, None, :, None] * _PHASE_FREQUENCIES).real)


def _static_amplification(
    discretisation: Discretisation, method: Method, solver: PetscSolver | CondensedSolver
) -> float:
    """Return the error caused by rounding the flux of a constant field, over `_ROUNDOFF`.

    In a domain far smaller than a wavelength, the mean of the field may be controlled by κ alone.
    An error in the flux is then amplified as 1/κ in a duct, and as 1/κ² in a closed room. The flux
    of a unit field is rounded by about ε times the edge scale ξ. That amounts to a residual of
    ``ε √ξ``, which the computed residual does not show.
    """
    skeleton, form = discretisation.skeleton, discretisation.form
    scales = np.sqrt(form.xi)[:, None] * (form.residual.own[..., 1] != 0)
    probes = skeleton.zeros(len(_PHASE_FREQUENCIES))
    for batch in skeleton.batches:
        sizes = scales[batch.sides][..., None] * batch.sqrt_weights[:, :, None]
        batch.view(probes)[:] = sizes[..., None] * _random_phases(skeleton.sides, batch)
    responses = _norms(discretisation, solver.solve(discretisation.tested(probes, method)))
    patch = skeleton.sides.patch
    weights = cell_quadrature(patch, np.arange(len(patch.corners)), 2)[1]
    area = discretisation.comm.allreduce(float(np.abs(weights).sum()))
    return float(np.finfo(float).eps * responses.max() / np.sqrt(area) / _ROUNDOFF)


def _norms(
    discretisation: Discretisation, coefficients: Array, *, with_sources: bool = False
) -> Array:
    """Return rough L2 norms ``(k,)`` of the fields with the coefficients ``(size, k)``.

    A few points on each cell are enough for an estimate. ``with_sources`` adds the incident fields.
    """
    model, waves = discretisation.model, discretisation.waves
    cells = np.arange(len(waves.counts))
    order = 3 if discretisation.comm.allreduce(len(cells)) > 30 else 8
    points, weights = cell_quadrature(model.geometry.sides.patch, cells, order)
    values = combine(waves, discretisation.traces.wave_coefficients(coefficients), cells, points)[0]
    for column, (_, incident_fields) in enumerate(
        discretisation.excitations if with_sources else []
    ):
        for source in incident_fields:
            inside = source.lives_in(model.wavenumbers, model.densities)
            values[inside, :, column] += np.nan_to_num(source.traces(model.i, points[inside])[0])
    squares = np.einsum("nq,nqk->k", np.abs(weights), np.abs(values) ** 2)
    return np.sqrt(summed(discretisation.comm, squares))
