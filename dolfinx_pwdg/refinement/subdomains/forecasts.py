"""This module forecasts the accuracy and the cost of fundamental solutions, before any solve."""

import numpy as np

from dolfinx_pwdg.geometry.parametrisation import Parametrisation
from dolfinx_pwdg.physics.conditions import Medium
from dolfinx_pwdg.physics.model import Model
from dolfinx_pwdg.physics.surface_waves import short_wave_amplification
from dolfinx_pwdg.refinement.guided_waves import GuidedWaves
from dolfinx_pwdg.refinement.run import BEST_POSSIBLE
from dolfinx_pwdg.spaces.fundamental.sizing import Sizing, oscillation
from dolfinx_pwdg.subdomains.partition import Partition
from dolfinx_pwdg.tools.arrays import box_diagonal

# The first space aims at this many digits fewer than tol, since its L2 error is below the ripple of
# its residual.
_SPARED_DIGITS = 0.608
# Where a flux is fitted it spares only this many, since the fit does not conserve the flux.
_SPARED_WITH_FLUX = 0.174
# Bodies pass their errors on to each other, which then grow as this power of their number.
_PER_BODY = 0.15
# A space of D digits blurs a sharp resonance. With m points, the whispering gallery modes that were
# tried then amplified a residual by at least twice this factor times 10^D / √m.
_BLURRED = 0.01
# That bound must exceed the amplification of an ordinary problem, which is this with soft walls.
_ORDINARY = 1.0
# Where a flux is fitted, an ordinary problem amplifies up to this much.
_ORDINARY_WITH_FLUX = 4.0
# No standing wave fits into fewer radians than this.
_QUARTER_WAVE = 1.5
# Where nothing can resonate, a space of this many digits is the coarsest that makes a sound fit.
_FEWEST_DIGITS = 2.17
# GMRES is tried from this many sources on, where a failure adds a tenth to the time of the
# factorisation that follows.
_ITERATED = 3200
# Round a few bodies in free space GMRES seldom fails, so it is tried from this many sources on.
_ITERATED_IN_THE_OPEN = 1500
# More bodies than this may trap waves between them.
_FEW_BODIES = 3
# In a room whose walls absorb less than this share of a wave, GMRES would take too many steps.
_LEAST_ABSORBED = 0.4
# GMRES solves for each load anew, so it pays only with at least this many sources for each load.
_SOURCES_PER_LOAD = 120


def fewest_source_points(partition: Partition) -> float:
    """Return the size of the smallest layer: two sources for each wavelength of the boundary."""
    arcs = np.flatnonzero(partition.of_arcs >= 0)
    return float(oscillation(partition, arcs) @ partition.boundary.lengths[arcs] / np.pi)


def trusted_amplification(
    partition: Partition,
    parametrisation: Parametrisation,
    guided: GuidedWaves,
    digits: float,
    points: int,
) -> float:
    """Return the amplification up to which a space of this size hides no resonance."""
    digits -= _lost_at_interfaces(partition, parametrisation)
    blurred = _BLURRED * min(10.0**digits, 4.85e8) / points**0.5
    # In a narrow slot, a blurred surface wave has amplified by as little as that bound itself.
    blurred /= 2 if guided else 1
    # With fewer than five digits, the resonance of a thin lining has not shown at all.
    if guided and digits < 5:
        return 0.0
    return float(
        blurred
        if _may_resonate(partition, parametrisation, guided)
        else max(blurred, 10.0 ** (digits / 2))
    )


def pays_to_iterate(model: Model, partition: Partition, sizing: Sizing, loads: int) -> bool:
    """Return whether Schwarz-preconditioned GMRES is likely to beat a factorisation.

    It is if the wavelength alone calls for many sources, and the waves leave the domain or are
    absorbed. ``loads`` is the number of right-hand sides.
    """
    if len(partition) > 1 or partition.radiation or model.periodic:
        return False
    k, waves, parametrisation = (
        partition.wavenumbers[0],
        fewest_source_points(partition),
        sizing.parametrisation,
    )
    few_bodies = partition.unbounded[0] and len(parametrisation.perimeters) <= _FEW_BODIES
    enough = _ITERATED_IN_THE_OPEN if few_bodies else _ITERATED
    enough = max(enough, sizing.densities @ parametrisation.lengths / 2, _SOURCES_PER_LOAD * loads)
    # The fast multipole method expands in plane waves. If those decay much across a group of
    # sources, it loses the weak ones.
    if waves < enough or abs(k.imag) * waves**0.5 > abs(k.real):
        return False
    return bool(partition.unbounded[0]) or _absorbed_share(model, partition) > _LEAST_ABSORBED


def _absorbed_share(model: Model, partition: Partition) -> float:
    """Return the mean of ``1 − |R|²`` over the walls of a single subdomain.

    R is the reflection coefficient of a plane wave at normal incidence.
    """
    k, density, lengths = (
        partition.wavenumbers[0],
        partition.densities[0],
        partition.boundary.lengths,
    )
    absorbed = 0.0
    for index, condition in enumerate(model.conditions):
        a, b = condition.term(Medium(np.array(k), np.array(density), model.flux, model.i)).trial
        flux = b * model.i * k / density
        absorbed += lengths[partition.conditions == index].sum() * (
            1 - abs((a - flux) / (a + flux)) ** 2
        )
    return float(absorbed / lengths.sum())


def first_digits(
    partition: Partition,
    parametrisation: Parametrisation,
    tol: float,
    guided: GuidedWaves,
) -> float:
    """Return the digits with which the first space should meet ``tol``, away from resonances."""
    fixed = partition.prescribes_value[parametrisation.arcs]
    digits = -np.log10(tol) - (_SPARED_DIGITS if fixed.all() else _SPARED_WITH_FLUX)
    digits += _PER_BODY * np.log10(len(parametrisation.perimeters))
    if not fixed.any() and not partition.unbounded.any():
        # Far below a wavelength, only κ holds the mean of the field against an error in the flux.
        digits -= np.log10(min(_radians(partition, parametrisation), 1))
    least = _FEWEST_DIGITS
    if _may_resonate(partition, parametrisation, guided):
        points = 100 + oscillation(partition, parametrisation.arcs) @ parametrisation.lengths / 2
        points += 3 * len(guided)
        least = np.log10(
            (_ORDINARY if fixed.all() else _ORDINARY_WITH_FLUX) * points**0.5 / _BLURRED
        )
    digits = max(digits, least) + _lost_at_interfaces(partition, parametrisation)
    return float(np.clip(digits, least, -np.log10(BEST_POSSIBLE)))


def _lost_at_interfaces(partition: Partition, parametrisation: Parametrisation) -> float:
    """Return the digits that are lost at interfaces whose two densities nearly cancel."""
    densities = partition.densities[
        [parametrisation.regions, partition.across(parametrisation.arcs)]
    ]
    return float(np.log10(short_wave_amplification(*densities).max()))


def _radians(partition: Partition, parametrisation: Parametrisation) -> float:
    """Return the phase of the shortest wave across the bounding box of the boundary."""
    return float(np.abs(partition.wavenumbers).max() * box_diagonal(parametrisation.starts))


def _may_resonate(
    partition: Partition, parametrisation: Parametrisation, guided: GuidedWaves
) -> bool:
    """Return whether a standing wave, a guided wave or a plasmon may exist."""
    plasmons = (partition.densities.real < 0).any()
    return bool(guided or plasmons) or _radians(partition, parametrisation) > _QUARTER_WAVE
