"""This module plans the Trefftz spaces for a tolerance, and enriches them after an estimate."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from mpi4py import MPI

from dolfinx_pwdg.forms.subdomains.residual import Residual
from dolfinx_pwdg.geometry.parametrisation import Parametrisation
from dolfinx_pwdg.linalg.fit import require_entries
from dolfinx_pwdg.linalg.schwarz import SPARE_BANDWIDTH
from dolfinx_pwdg.physics.conditions import Condition
from dolfinx_pwdg.physics.media import Media
from dolfinx_pwdg.physics.model import Model
from dolfinx_pwdg.physics.radiation import Truncation
from dolfinx_pwdg.physics.sources import point_positions
from dolfinx_pwdg.refinement.corners import corner_exponents
from dolfinx_pwdg.refinement.data_features import find_features
from dolfinx_pwdg.refinement.guided_waves import GuidedWaves, find_guided_waves
from dolfinx_pwdg.refinement.lagrange.corners import graded_corners
from dolfinx_pwdg.refinement.resolution import cell_kh, equidistribution_level, wave_counts
from dolfinx_pwdg.refinement.run import Run
from dolfinx_pwdg.refinement.subdomains.estimate import (
    MARGIN,
    Norms,
    TrefftzEstimate,
)
from dolfinx_pwdg.refinement.subdomains.forecasts import (
    fewest_source_points,
    first_digits,
    pays_to_iterate,
    trusted_amplification,
)
from dolfinx_pwdg.refinement.subdomains.singular_points import (
    find_corners,
    in_next_periods,
    singularities_of_data,
)
from dolfinx_pwdg.spaces.choice import spaces_of_cells
from dolfinx_pwdg.spaces.fundamental.layout import Layout, Samples, lay_out_sources
from dolfinx_pwdg.spaces.fundamental.singularities import Corners, Singularities
from dolfinx_pwdg.spaces.fundamental.sizing import Sizing, size_layer
from dolfinx_pwdg.spaces.fundamental.space import FundamentalSpace
from dolfinx_pwdg.spaces.local_space import LocalSpace, Subdomain
from dolfinx_pwdg.subdomains.partition import Partition
from dolfinx_pwdg.subdomains.thin_walls import SHARPEST
from dolfinx_pwdg.tools.arrays import Array, box_center
from dolfinx_pwdg.tools.errors import ConvergenceError, TooLargeError
from dolfinx_pwdg.tools.parallel import count
from dolfinx_pwdg.tools.userdata import where

# A space of this many digits more shows whether an amplification is the problem's own.
_RICHER = 1.95
# A refinement aims at this share of tol, so that one is enough as a rule.
_AIM = 0.4
# It aims to gain at most this factor, since a large residual pollutes places that need nothing.
_LARGEST_GAIN = 1e4
# The whole layer gains the digits that this quantile of its validation points lacks.
_WIDESPREAD = 0.7
# Where a point lacks digits, its bandwidth grows by this share more, so that every step gains.
_LEAST_STEP = 0.1
# The bandwidth grows by at most this factor in one step, since the forecast is rough.
_MOST_STEP = 3.0
# At the knot of a spline, the error is taken to fall as this power of the spacing of the sources.
_KNOT_POWER = 3.0
# Radiation boundaries are accurate to this many digits more than the space at the collocation
# points, and to twice as many more at the validation points.
_BEYOND_THE_FIT = 0.869
# Source points serve down to this share of the wavenumber that they were laid out for. Fewer would
# do there, but laying them out costs about as much as that saves.
_LEAST_WAVENUMBER_SHARE = 0.7
# Any fit keeps at least this many numbers for each function.
_LEAST_ENTRIES = 1900
# Up to this many functions cost little. More must be fewer than the plane waves on cells would be.
_CHEAP = 30_000
# Grading the cells towards a singular corner takes about this many plane waves.
_WAVES_PER_CORNER = 1000


@dataclass(frozen=True)
class TrefftzPlan:
    """The singularities that the Trefftz spaces resolve, and their accuracy. All is collective.

    Attributes:
        model: The problem.
        kinds: The classes of local space, which ``partition.kinds`` indexes.
        partition: The subdomains.
        corners: The singular points on their boundaries.
        singularities: The singularities near their boundaries.
        guided: The waves that walls and interfaces guide.
        digits: The decimal digits to which the layer of source points resolves the field.
        sizing: The density and the depth of that layer.
        iterated: Whether a `SchwarzFit` solves the equations, rather than a factorisation.
        origin: The plan of a higher frequency whose source points this one borrows, if any.
    """

    model: Model
    kinds: list[type[LocalSpace]]
    partition: Partition
    corners: Corners
    singularities: Singularities
    guided: GuidedWaves
    digits: float
    sizing: Sizing
    iterated: bool
    origin: "TrefftzPlan | None" = None

    @classmethod
    def first(
        cls,
        model: Model,
        run: Run,
        media: Media | None = None,
        earlier: Sequence["TrefftzPlan"] = (),
    ) -> "TrefftzPlan":
        """Return the spaces that the geometry, the sources and the data suggest.

        Args:
            model: The problem.
            run: What the user has asked for.
            media: The graded materials and volume sources, if DOLFINx takes a part of the problem.
            earlier: The plans of neighbouring frequencies, whose functions may serve again.

        Raises:
            ConvergenceError: If no source points fit behind some wall.
        """
        guided = find_guided_waves(model, run.cases, run.aim)
        # A guided wave may be much shorter at a lower frequency, so its sources are laid out anew.
        for candidate in () if guided else earlier:
            if plan := candidate._carried_to(model):
                return plan
        marked = media.lagrange_cells(model) if media else np.zeros(len(model.densities), bool)
        kinds, of_cells = spaces_of_cells(model.domain, run.waves, marked)
        partition = Partition(model, of_cells)
        boundary = partition.boundary
        _require_room(model, partition)
        require_entries(model.comm, _LEAST_ENTRIES * fewest_source_points(partition))
        parametrisation = Parametrisation.of(boundary, partition.of_arcs).straightened()
        digits = first_digits(partition, parametrisation, run.aim, guided)
        features = find_features(model, boundary, run.aim, run.cases)
        corners = find_corners(
            model,
            partition,
            parametrisation,
            features,
            guided,
            digits,
            corner_exponents(graded_corners(model, media, marked) if media else model, boundary),
        )
        near_walls = Singularities.at(features.sources, 0, digits)
        singularities = Singularities.join(
            [
                near_walls,
                singularities_of_data(features, corners, digits),
                guided.singularities(digits),
                *in_next_periods(model, corners, near_walls),
            ]
        )
        sizing = size_layer(partition, parametrisation, corners, singularities, digits)
        plan = cls(
            model, kinds, partition, corners, singularities, guided, digits, sizing, iterated=False
        )
        may_iterate = plan.is_fundamental and not (run.direct or guided or media)
        if may_iterate and pays_to_iterate(model, partition, sizing, len(run.cases)):
            return plan.resized(iterated=True)
        return plan

    def _carried_to(self, model: Model) -> "TrefftzPlan | None":
        """Return this plan for a model that differs only by slightly longer waves, or else None."""
        origin, old = self.origin or self, self.model
        alike = (
            model.domain is old.domain
            and model.i == old.i
            and list(map(_kind, model.conditions)) == list(map(_kind, old.conditions))
            and np.array_equal(point_positions(model.sources), point_positions(old.sources))
            and not any(condition.has_varying_data for condition in model.conditions)
            and not count(model.comm, model.condition_of != old.condition_of)
        )
        if not alike or (partition := self.partition.with_materials_of(model)) is None:
            return None
        shares = np.abs(partition.wavenumbers / origin.partition.wavenumbers)
        if shares.max() > 1 + 1e-9 or shares.min() < _LEAST_WAVENUMBER_SHARE:
            return None
        return replace(origin, model=model, partition=partition, origin=origin)

    @cached_property
    def layout(self) -> Layout:
        """The source points, the collocation points and the validation points."""
        if self.origin:
            return self.origin.layout
        return lay_out_sources(self.partition, self.sizing, self.corners, self.model.i)

    def resized(self, **changes: Any) -> "TrefftzPlan":
        """Return the plan with some attributes changed, and its layer of sources sized anew."""
        plan = replace(self, origin=None, **changes)
        spare = SPARE_BANDWIDTH * plan.iterated
        sizing = size_layer(
            plan.partition,
            plan.sizing.parametrisation,
            plan.corners,
            plan.singularities,
            plan.digits,
            spare,
        )
        return replace(plan, sizing=sizing)

    @property
    def is_fundamental(self) -> bool:
        """Whether every Trefftz subdomain has fundamental solutions."""
        return self.kinds == [FundamentalSpace]

    @cached_property
    def spaces(self) -> list[LocalSpace]:
        """The space of each subdomain. A subdomain of Lagrange elements has an empty one."""
        partition, places, spaces = self.partition, self.layout.validation.places, []
        ends = np.searchsorted(partition.of_arcs[places.arcs], np.arange(1, len(partition)))
        for index, points in enumerate(np.split(places.points, ends)):
            center = box_center(points) if len(points) else 0j
            radius, functions = (
                float(np.abs(points - center).max(initial=0)),
                self.layout.fundamental[index],
            )
            kind = self.kinds[partition.kinds[index]] if len(points) else FundamentalSpace
            wavenumber = complex(partition.wavenumbers[index])
            spaces.append(kind(Subdomain(wavenumber, self.model.i, center, radius, functions)))
            if spaces[-1].count > functions.count:
                raise ValueError(
                    f"{kind.__name__} has {spaces[-1].count} functions, but the collocation points "
                    f"determine only {functions.count}. Keep its count within subdomain.budget."
                )
        return spaces

    @property
    def dim(self) -> int:
        """The number of functions on all subdomains."""
        return sum(space.count for space in self.spaces)

    def norms(self) -> Norms:
        """Return the L2 norms on its subdomains."""
        return Norms(self.model, self.partition, self.spaces, self.layout.validation, self.guided)

    def checked_dim(self, run: Run) -> int:
        """Return `dim`. Too many functions are refused before they are laid out."""
        self._require_gain(run, float(self.sizing.densities @ self.sizing.parametrisation.lengths))
        self._require_gain(run, self.dim)
        return self.dim

    @property
    def trusted_amplification(self) -> float:
        """Up to this amplification of a residual, the space hides no resonance."""
        parametrisation, points = self.sizing.parametrisation, len(self.layout.validation.lengths)
        return trusted_amplification(
            self.partition, parametrisation, self.guided, self.digits, points
        )

    def residual(self, samples: Samples, run: Run, richness: int) -> Residual:
        """Return the residual at some points.

        The ``richness`` is 1 at the collocation points and 2 at the validation points. The latter
        thus have more accurate radiation boundaries, and show what the former lack.
        """
        model, subdomain_boundary, radiation = self.model, self.partition.boundary, []
        sources = point_positions([source for case in run.cases for source in case])
        for boundary in self.partition.radiation:
            points = int(subdomain_boundary.gather(boundary.mask)[samples.places.arcs].sum())
            need = Truncation(
                model.i, richness * points, sources, self.digits + richness * _BEYOND_THE_FIT
            )
            radiation.append(boundary.truncated(need))
        return Residual(model, self.partition, samples, radiation)

    def _require_gain(self, run: Run, dim: float) -> None:
        """Refuse a space that is beyond the user's limit, or larger than one on cells."""
        if dim > run.size_limit:
            raise TooLargeError(
                f"It would take {dim:.0f} coefficients, but max_dim is {run.size_limit}."
            )
        if dim > _CHEAP and run.waves in (None, "auto"):
            waves = wave_counts(cell_kh(self.model), self.digits).sum(dtype=float)
            singular = (
                np.count_nonzero(self.corners.exponents < 2)
                + np.isfinite(self.corners.strong).any(axis=1).sum()
            )
            if dim > self.model.comm.allreduce(waves) + _WAVES_PER_CORNER * singular:
                raise TooLargeError(
                    f"It would take {dim:.0f} fundamental solutions, and fewer plane waves."
                )

    def improved(self, estimate: TrefftzEstimate, tol: float) -> "TrefftzPlan":
        """Return the plan that should meet ``tol``, by cutting the larger errors to one level."""
        allowed = (max(_AIM * tol, estimate.error / _LARGEST_GAIN) / MARGIN) ** 2
        level = equidistribution_level(MPI.COMM_SELF, estimate.shares, allowed)
        return self._with_more(np.log10(np.maximum(estimate.shares / level, 1)) / 2)

    def richer(self) -> "TrefftzPlan":
        """Return the plan with about two more digits everywhere."""
        return self._with_more(np.full(len(self.layout.validation.lengths), _RICHER))

    def _with_more(self, lacking: Array) -> "TrefftzPlan":
        """Return the plan with the digits ``(m,)`` that each validation point lacks.

        They go to the lightning cluster of the point's corner if it has one, and else to the layer.
        """
        validation, in_layer = self.layout.validation, self.layout.validation.corners < 0
        gains = np.zeros(len(self.corners.arcs) + 1)
        np.maximum.at(gains, validation.corners, lacking)
        corners = replace(
            self.corners, digits=self.corners.digits + np.maximum(gains[:-1], gains[-1] / 2)
        )

        widespread = np.quantile(lacking[in_layer], _WIDESPREAD)
        digits = self.digits + max(widespread, gains[-1] / 2)
        needy = (lacking > 0) & in_layer
        # A peak may be the knot of a spline, whose error falls only as a power of the spacing.
        peaks = 10.0 ** ((lacking[needy] - widespread) / _KNOT_POWER)
        factors = np.minimum(
            np.maximum(1 + lacking[needy] / self.digits, peaks) + _LEAST_STEP, _MOST_STEP
        )
        bandwidths = factors * self.sizing.bandwidths[validation.places.segments[needy]]
        found = Singularities.with_bandwidths(validation.places.points[needy], bandwidths, digits)
        known = replace(self.singularities, digits=self.singularities.digits + digits - self.digits)
        singularities = Singularities.join([known, found])
        return self.resized(corners=corners, singularities=singularities, digits=digits)


def _kind(condition: Condition) -> tuple[type, bool]:
    """Return the properties of a condition on which the corners depend."""
    return type(condition), condition.drives


def _require_room(model: Model, partition: Partition) -> None:
    """Refuse a geometry that leaves no room for source points.

    That is a slit with no auxiliary subdomain, a wall that meets the DtN circle, or hard bodies
    that touch. Through a point of contact a false flux could leak, however small the residual is.
    """
    boundary = partition.boundary
    unfit = boundary.angles > 2 * np.pi - SHARPEST
    unfit |= partition.of_arcs != partition.of_arcs[boundary.preceding]
    places = np.stack([boundary.starts.real, boundary.starts.imag, partition.of_arcs], axis=1)
    _, place, visits = np.unique(places, axis=0, return_inverse=True, return_counts=True)
    hard = np.array([*(not c.prescribes_value for c in model.conditions), False])[
        partition.conditions
    ]
    unfit |= hard & (visits[place.ravel()] > 1)
    if (
        unfit := unfit & (np.maximum(partition.of_arcs, partition.of_arcs[boundary.preceding]) >= 0)
    ).any():
        raise ConvergenceError(
            f"No source points fit behind the wall at {where(boundary.starts[unfit][0])}."
        )
