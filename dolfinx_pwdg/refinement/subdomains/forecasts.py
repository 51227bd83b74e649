"""What can be told of a solve on large elements from its outline alone."""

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

# The first space aims at these many e-folds fewer than tol, since its L2 error is below its ripple.
# A fit of the flux gains less, since it does not conserve it.
_SPARED_DIGITS, _SPARED_WITH_FLUX = 0.608, 0.174
# Bodies pass their errors on to each other, which then grow as this power of their number.
_PER_BODY = 0.15
# A space of D e-folds blurs a sharp resonance. With m points, the whispering gallery modes tried
# then amplified by at least twice this times exp(D) / √m.
_BLURRED = 0.01
# That must exceed the amplification of an ordinary problem, with soft walls and with any other.
_ORDINARY, _ORDINARY_WITH_FLUX = 1.0, 4.0
# No standing wave fits into fewer radians than this, and there those e-folds make a sound fit.
_QUARTER_WAVE, _FEWEST_DIGITS = 1.5, 2.17
# Iterating is tried from so many poles on, where a failure adds a tenth to the factorisation that
# follows; and from fewer round a few bodies in the open, where it seldom fails.
_ITERATED, _ITERATED_IN_THE_OPEN, _FEW_BODIES = 3200, 1500, 3
# In a room whose walls take less than this share of a wave, it would take too many steps.
_LEAST_ABSORBED = 0.4
# One more load costs the iteration about as much as so many poles cost the factorisation.
_SOURCES_PER_LOAD = 120


def fewest_source_points(partition: Partition) -> float:
    """Two for each wavelength along the outline, which is the least that any layer has."""
    arcs = np.flatnonzero(partition.of_arcs >= 0)
    return float(oscillation(partition, arcs) @ partition.boundary.lengths[arcs] / np.pi)


def trusted_amplification(
    partition: Partition,
    parametrisation: Parametrisation,
    guided: GuidedWaves,
    digits: float,
    points: int,
) -> float:
    """Up to this amplification, a space of so many e-folds and points hides no resonance."""
    digits -= _lost_at_interfaces(partition, parametrisation)
    blurred = _BLURRED * min(10.0**digits, 4.85e8) / points**0.5
    return float(
        blurred
        if _may_resonate(partition, parametrisation, guided)
        else max(blurred, 10.0 ** (digits / 2))
    )


def pays_to_iterate(model: Model, partition: Partition, sizing: Sizing, loads: int) -> bool:
    """Whether a factorisation would be dear for the waves' sake, and they are likely to leave."""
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
    # Plane waves that decay much across a group of poles would lose the weak ones among them.
    if waves < enough or abs(k.imag) * waves**0.5 > abs(k.real):
        return False
    return bool(partition.unbounded[0]) or _absorbed_share(model, partition) > _LEAST_ABSORBED


def _absorbed_share(model: Model, partition: Partition) -> float:
    """Of the power of waves that meet the walls of one element head on, ``1 − |R|²`` on average."""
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
    """What should meet the tolerance, away from resonances."""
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
    """Return the e-folds by which densities that nearly cancel amplify every error."""
    densities = partition.densities[
        [parametrisation.regions, partition.across(parametrisation.arcs)]
    ]
    return float(np.log10(short_wave_amplification(*densities).max()))


def _radians(partition: Partition, parametrisation: Parametrisation) -> float:
    """The phase of the shortest wave across the outline."""
    return float(np.abs(partition.wavenumbers).max() * box_diagonal(parametrisation.starts))


def _may_resonate(
    partition: Partition, parametrisation: Parametrisation, guided: GuidedWaves
) -> bool:
    """Whether a standing or a guided wave fits in, or a negative density carries plasmons."""
    plasmons = (partition.densities.real < 0).any()
    return bool(guided or plasmons) or _radians(partition, parametrisation) > _QUARTER_WAVE
