"""The L2 error of a solution, estimated from its residual and its factorisation.

The error is the field that the residual drives, and has two parts. Near each facet it is as large
as the residual, in a layer as thin as the waves can resolve; that part is summed directly. The
other, the pollution, travels; a corner or a resonance may amplify it. The discrete problem cannot
show it, since the residual is orthogonal to its space. So the residual is given random phases and
solved for: the response has the amplification, without the orthogonality, and errs on the safe
side.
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

# Any large unrelated numbers make phases that look random and do not depend on the partition.
_PHASE_FREQUENCIES = np.array([7919.3 + 6113.7j, -9341.1 + 5227.9j, 4463.7 - 8837.3j])
# At a corner the two parts add up to about the true error; elsewhere to several times as much.
_MARGIN = 2.0
# Roundoff in the basis acts like a shift of the wavenumber, which no residual shows.
_ROUNDOFF = 1e-14
# A side below this share of the longest belongs to the grading into a corner.
_TINY = 0.01
# A residual that p waves cannot resolve on a side of length h decays within this many times h/p.
_LAYER_DEPTH = 4


@dataclass(frozen=True)
class Estimate:
    """Squares of relative L2 errors, for the worst of the excitations.

    Attributes:
        local: The part near each side, ``(cells, S)``.
        at_corners: The same, shared between the corners by which is nearest.
        near, pollution: The totals of the two parts.
        amplification: Of the residual by the problem; it is large near a resonance.
        worst: The start of the side whose residual is largest.
    """

    local: Array
    at_corners: Array
    near: float
    pollution: float
    amplification: float
    worst: complex

    @property
    def error(self) -> float:
        """The relative L2 error, with a margin."""
        shown = _MARGIN * float(np.sqrt(self.near + self.pollution))
        return max(shown, _ROUNDOFF * self.amplification)


def estimate_error(
    discretisation: Discretisation,
    method: Method,
    coefficients: Array,
    residual: Array,
    solver: PetscSolver | CondensedSolver,
    guided: GuidedWaves,
) -> Estimate:
    """Estimate the error of a solve. Collective."""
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
    # A flux that oscillates on the scale of the depth drives a field of only that times its size.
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
    # The probes show the finest layer of cells at a corner r^ν. The scales below it, which the
    # space lacks, add to that as a geometric series.
    exponent = min(
        discretisation.comm.allreduce(singular_exponents(model).min(initial=np.inf), min), 2
    )
    series = 1 / (1 - GRADING ** (2 * exponent))
    pollution = float(((series * _norms(discretisation, responses)) ** 2).mean())
    # A corner amplifies the residual on tiny sides too, which must not pass for a resonance.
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
    return Estimate(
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
    """Factors of modulus 1 for the samples of each probe, ``(n, S, 1, Q, probes)``."""
    positions = batch.points / sides.lengths.ravel()[batch.sides, None]
    return np.exp(1j * (positions[:, :, None, :, None] * _PHASE_FREQUENCIES).real)


def _static_amplification(
    discretisation: Discretisation, method: Method, solver: PetscSolver | CondensedSolver
) -> float:
    """The error that rounding in the flux of a constant field causes, over `_ROUNDOFF`.

    Far below a wavelength, only κ may hold the mean of the field against a false flux: as 1/κ in a
    duct, and as 1/κ² in a closed room. The flux of a unit field is rounded by about ε times the
    edge scale ξ, which is ``ε √ξ`` as a residual, and no computed residual shows that.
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
    """L2 norms of fields from a few points a cell, which is accurate enough for an estimate."""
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
