"""The recognition of each stretch of a radiation boundary as a circle, an arc, a cut or a PML."""

from typing import Any

import numpy as np

from dolfinx_pwdg.geometry.boundary import ALIGNED
from dolfinx_pwdg.geometry.domain import Domain
from dolfinx_pwdg.physics.conditions import PML, ModalImpedance
from dolfinx_pwdg.physics.ground import Ground
from dolfinx_pwdg.physics.open_boundaries.circles import (
    OTHER_SHAPES,
    DtNArc,
    DtNCircle,
    exact_circle,
)
from dolfinx_pwdg.physics.open_boundaries.cuts import DuctCut, GratingCut
from dolfinx_pwdg.physics.open_boundaries.layered_media import layered_medium_of
from dolfinx_pwdg.physics.open_boundaries.pml import MatchedBoundary, require_convex
from dolfinx_pwdg.physics.open_boundaries.stretches import Lines, Stretch, stretches
from dolfinx_pwdg.physics.periodic import PeriodicPair
from dolfinx_pwdg.physics.radiation import RadiationBoundary
from dolfinx_pwdg.tools.userdata import where

# Up to this κR a full circle keeps the paper's DtN form. Beyond it the dense block of the modes is
# costly, and `ModalImpedance` takes its place.
_LARGE_CIRCLE = 30


def find_radiation_boundaries(
    domain: Domain, lines: Lines, periodic: list[PeriodicPair]
) -> tuple[Domain, list[RadiationBoundary]]:
    """Return the domain with its DtN arcs made exact, and its radiation boundaries. Collective."""
    boundaries: list[RadiationBoundary] = []
    exact = lines.where([c.modal and not c.any_shape for c in lines.conditions])
    for stretch in stretches(lines, exact, past_screens=True):
        if stretch.is_straight:
            boundaries.append(_cut(stretch, periodic))
        else:
            domain, boundary = _circle_or_arc(domain, stretch)
            boundaries.append(boundary)
    for stretch in stretches(
        lines, lines.where([c.any_shape for c in lines.conditions]), past_screens=False
    ):
        boundaries.append(_pml_or_cut(stretch, periodic))
    if sum(boundary.transparent for boundary in boundaries) > 1:
        raise ValueError(
            "The DtN or PML boundary is several loops, but only one can go round the whole mesh. "
            "Join the parts of the mesh, or solve them one by one."
        )
    return domain, boundaries


def _common_arguments(stretch: Stretch) -> dict[str, Any]:
    """Return the constructor arguments that circles, arcs and cuts all take from their stretch."""
    given = {c for c in stretch.conditions if not c.any_shape}
    if len(given) > 1:
        raise ValueError(
            f"The parts of the DtN boundary{stretch.name} differ in their modes. Give all the same."
        )
    if len(stretch.materials) > 1:
        raise ValueError(
            f"The DtN boundary{stretch.name} touches more than one material, but the medium beyond "
            "it must be uniform. Move it until one material lines it, or use PML() to let layers "
            "run on to infinity."
        )
    condition = next((c for c in given if c.fixed_modes is not None), ModalImpedance())
    material, features = stretch.materials[0], stretch.features
    return {
        "condition": condition,
        "mask": stretch.mask,
        "material": material,
        "features": features,
    }


def _circle_or_arc(domain: Domain, stretch: Stretch) -> tuple[Domain, RadiationBoundary]:
    """Return the domain with a curved stretch made exact, and the circle or arc that it is."""
    domain, center, radius, angle = exact_circle(domain, stretch)
    shared: dict[str, Any] = {**_common_arguments(stretch), "center": center, "radius": radius}
    if stretch.closed:
        if abs(shared["material"][0]) * radius <= _LARGE_CIRCLE:
            [shared["condition"]] = stretch.conditions
        return domain, DtNCircle(**shared)
    if not any(abs(angle - np.pi / n) < 100 * ALIGNED for n in (1, 2)):
        raise ValueError(
            f"The DtN boundary{stretch.name} is not a full circle, nor half or a quarter of one: "
            f"it goes {angle / (2 * np.pi):.3g} times round {where(center)}. {OTHER_SHAPES}"
        )
    _require_mirrors(stretch)
    for ray in stretch.rays:
        if (
            abs(ray.direction * radius / (ray.point - center) - 1) > 100 * ALIGNED
            or not ray.straight
        ):
            raise ValueError(
                f"The ground{_name_of(stretch, ray.arc)} is not straight and in line with the "
                f"centre of the DtN boundary{stretch.name}, where they meet at {where(ray.point)}. "
                "Let it end with a level piece, or use PML()."
            )
    if (ground := _ground(stretch, center)) is None:
        raise ValueError(
            f"The ground is hard at one end of the DtN half circle{stretch.name} and soft at the "
            "other, so waves have no mirror images. Give both ends one condition, or use PML()."
        )
    return domain, DtNArc(**shared, ground=ground)


def _name_of(stretch: Stretch, arc: int) -> str:
    """Return the tag of an arc's condition, as messages show it."""
    return stretch.lines.names[stretch.lines.condition_of[arc]]


def _require_mirrors(stretch: Stretch) -> None:
    """Refuse a stretch that ends on a wall which is neither hard nor soft."""
    for ray in stretch.rays:
        if not ray.sign:
            raise ValueError(
                f"The DtN boundary{stretch.name} is not a full circle, and at {where(ray.point)} "
                f"it ends on a wall{_name_of(stretch, ray.arc)} that is neither Dirichlet nor "
                "Neumann. End that wall with a piece that is, or use PML()."
            )


def _ground(stretch: Stretch, center: complex | None = None) -> Ground | None:
    """Return the ground that the walls at the ends of a stretch make, or None if they make none.

    If the stretch is an arc with a given ``center``, its walls have already been found to lie in
    line with that centre, and the test of their angle is looser.
    """
    if stretch.closed or len(stretch.materials) > 1 or len(stretch.rays) > 2:
        return None
    (first, last), k = stretch.rays, stretch.materials[0][0]
    slack = ALIGNED if center is None else 300 * ALIGNED
    along, chord = complex(first.direction), complex((last.point - first.point) / first.direction)
    if not first.sign or not last.sign:
        return None
    if abs(last.direction / along - 1j) < slack:
        return Ground(complex(first.point + along * chord.real), along, (first.sign, last.sign), k)
    level = abs(last.direction / along + 1) < slack and abs(chord.imag) < slack * abs(chord)
    middle = complex(first.point + last.point) / 2
    return Ground(middle, along, (first.sign,), k) if level and first.sign == last.sign else None


def _cut(stretch: Stretch, periodic: list[PeriodicPair]) -> RadiationBoundary:
    """Return the cut across a grating or a duct that a straight stretch is, or refuse it."""
    shared, (first, *_, last) = _common_arguments(stretch), stretch.rays
    chord = stretch.end - stretch.start
    shared |= {"width": abs(chord), "normal": -1j * chord / abs(chord)}
    if any(ray.condition and ray.condition.pairing for ray in (first, last)):
        for pair in periodic:
            for start, step in ((stretch.start, chord), (stretch.end, -chord)):
                if abs(step / pair.translation - 1) < ALIGNED:
                    along, i = step / abs(step), stretch.lines.i
                    return GratingCut(**shared, start=start, along=along, phase=pair.phase, i=i)
        raise ValueError(
            f"The DtN boundary{stretch.name} does not span one period. Let it run straight from a "
            "point of one periodic side to the same point of the other."
        )
    _require_mirrors(stretch)
    if not _is_duct(stretch):
        raise ValueError(
            f"The DtN cut{stretch.name} is slanted, or its duct's walls are not straight and "
            "parallel there. Cut at right angles across a straight piece of the duct, or use PML()."
        )
    # The shapes start from the soft wall, or else from the lower or the left one.
    rising = chord.imag > 0 if abs(chord.imag) > ALIGNED * abs(chord) else chord.real > 0
    forwards = rising if first.sign == last.sign else first.sign < 0
    start, along = (stretch.start, chord) if forwards else (stretch.end, -chord)
    soft = [first.sign, last.sign].count(-1)
    return DuctCut(**shared, start=start, along=along / abs(along), soft=soft)


def _is_duct(stretch: Stretch) -> bool:
    """Return whether only straight hard or soft walls meet a straight stretch, at right angles."""
    normal = -1j * (stretch.end - stretch.start) / abs(stretch.end - stretch.start)
    return all(
        r.sign and r.straight and abs(r.direction / normal - 1) < ALIGNED for r in stretch.rays
    )


def _pml_or_cut(stretch: Stretch, periodic: list[PeriodicPair]) -> RadiationBoundary:
    """Return the boundary of a PML stretch. A cut needs no layer, since its modes are known."""
    uniform = len(stretch.materials) == 1
    one_period = all(ray.condition and ray.condition.pairing for ray in stretch.rays)
    if uniform and stretch.is_straight and (one_period or _is_duct(stretch)):
        return _cut(stretch, periodic)
    require_convex(stretch)
    return MatchedBoundary(
        condition=PML(),
        mask=stretch.mask,
        material=stretch.materials[0] if uniform else None,
        features=stretch.features,
        ground=_ground(stretch),
        stretch=stretch,
        layered_medium=layered_medium_of(stretch),
    )
