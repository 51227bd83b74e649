"""Coefficients and sources that vary in space: their evaluation, and the checks on them."""

from collections.abc import Mapping
from numbers import Number
from typing import Any

import numpy as np

import ufl
from dolfinx import fem

from dolfinx_pwdg.geometry import bridge
from dolfinx_pwdg.geometry.cellmap import cell_quadrature, gauss, map_reference
from dolfinx_pwdg.geometry.domain import Domain
from dolfinx_pwdg.geometry.search import find, in_places
from dolfinx_pwdg.geometry.sides import Sides
from dolfinx_pwdg.geometry.tag_tables import choose
from dolfinx_pwdg.physics.boundary import boundary_conditions, sides_where
from dolfinx_pwdg.physics.model import ByTag
from dolfinx_pwdg.tools.arrays import Array, from_plane
from dolfinx_pwdg.tools.parallel import count, never_empty, shared_errors, summed
from dolfinx_pwdg.tools.userdata import sample, where

# A point may lie this many cell radii outside the mesh of a Function, because the straight facets
# of that mesh cut off parts of our curved cells.
_UNDER_CHORD = 0.5
# A coefficient below this share of its typical modulus is zero but for rounding.
_ZERO = 1e-12
# A density touches zero if a search finds it below this share of its median on the cell.
_TOUCHING = 1e-8
# That search stays this share of a cell away from the sides, on which a density may be infinite.
_OFF_SIDE = _TOUCHING / 100
# Along a radiation boundary, values that differ by less than this share stand for one material.
_UNIFORM = 1e-4
# This advice ends the messages about a profile or a volume source that reaches a boundary at which
# only waves can be used.
SURROUND = (
    "Give the cells along the open and the periodic boundaries tags of their own, with numbers "
    "for their wavenumber and density, and with no VolumeSource. A graded layer that runs on to "
    "infinity must become several layers, each of one material."
)


class Profile:
    """A user's number, function of points or ``fem.Function``, which can be evaluated anywhere.

    Making one and calling it are collective.

    Args:
        given: The user's value.
        what: Its name, worded to start a message, such as "The density of 'lens'".
        domain: The domain of the problem.
    """

    def __init__(self, given: Any, what: str, domain: Domain) -> None:
        self.what, self._given, self._comm = what, given, domain.comm
        self._sides: Sides | None = None
        if isinstance(given, fem.Function):
            mesh = given.function_space.mesh
            if given.ufl_shape:
                raise ValueError(f"{what} must be scalar, but has the shape {given.ufl_shape}.")
            own = domain.held_mesh.get.holds(mesh)
            self._sides = domain.sides if own else Sides(mesh.comm, bridge.patch_of(mesh))
        elif isinstance(given, ufl.core.expr.Expr):
            raise ValueError(
                f"{what} is a UFL expression. Give a Python function of the points x, or "
                "interpolate the expression into a fem.Function."
            )

    @property
    def is_formula(self) -> bool:
        """Whether the profile is a number or a Python function, rather than a ``fem.Function``."""
        return self._sides is None

    def __call__(self, points: Array) -> Array:
        """Evaluate the profile at points x + iy of any shape, and return that shape."""
        flat = points.ravel()
        if self._sides is None:
            [asked] = never_empty(self._comm, flat)
            with shared_errors(self._comm):
                return sample(self._given, self.what, asked)[: len(flat)].reshape(points.shape)
        places = find(self._sides, flat)
        missing = places.ranks < 0
        for found, nearby in zip(
            places, find(self._sides, flat[missing], _UNDER_CHORD), strict=True
        ):
            found[missing] = nearby
        values = in_places(self._sides.comm, places, flat, self._in_cells)
        with shared_errors(self._comm):
            if (outside := places.ranks < 0).any():
                raise ValueError(
                    f"{self.what} is a Function whose mesh does not reach "
                    f"{where(flat[outside][0])}. Define it on a mesh that covers the tag."
                )
            return sample(lambda _: values, self.what, flat).reshape(points.shape)

    def _in_cells(self, cells: Array, points: Array) -> Array:
        """Evaluate the ``fem.Function`` at points ``(m,)``, each in a given cell of its mesh."""
        if not len(cells):
            return np.zeros(0, dtype=complex)
        x = from_plane(points).T.astype(self._given.function_space.mesh.geometry.x.dtype)
        return self._given.eval(x, cells.astype(np.int32)).ravel().astype(complex)


class Coefficient(Profile):
    """The profile of a wavenumber or a density, which must not vanish where it is evaluated."""

    # The typical modulus is the geometric mean of the first samples. Their maximum would not do,
    # since a profile such as 1/y is unbounded.
    _typical = 0.0

    def __call__(self, points: Array) -> Array:
        """Evaluate the profile at points x + iy, and raise ValueError if it is zero at one."""
        values = super().__call__(points)
        if not self._typical:
            logarithms = np.log(np.abs(values[values != 0]))
            total, number = summed(self._comm, np.array([logarithms.sum(), len(logarithms)]))
            self._typical = np.exp(total / number) if number else 0.0
        with shared_errors(self._comm):
            if (zero := np.abs(values) <= _ZERO * self._typical).any():
                raise ValueError(
                    f"{self.what} is zero at {where(points[zero][0])}, but must be nonzero "
                    "everywhere in its cells."
                )
        return values


class Grading:
    """The wavenumber or the density of each tag, where some are profiles and not numbers.

    Making one is collective.

    Args:
        domain: The mesh.
        given: A mapping from tags to values, or one value for all cells.
        name: Either "wavenumber" or "density".
        radiating: Marks the sides of the radiation boundary.

    Attributes:
        numbers: The table with a number in place of each profile, from which a `Model` is built.
            The number is the profile's value on the radiation boundary if it is constant there,
            and otherwise its sampled value of the largest modulus.
        varies_outside: The name of a profile that varies along the radiation boundary, or "".
    """

    def __init__(self, domain: Domain, given: Any, name: str, radiating: Array) -> None:
        table = dict(given) if isinstance(given, Mapping) else {...: given}
        self._groups, self._name = domain.cell_groups, name
        self._profiles = {
            tag: Coefficient(value, f"The {name}{'' if tag is ... else f' of {tag!r}'}", domain)
            for tag, value in table.items()
            if callable(value)
        }
        # Tags may overlap if their entries are equal. Functions are compared by identity, because
        # UFL redefines `!=`.
        self._keys = {tag: (id(v),) if callable(v) else v for tag, v in table.items()}
        self.varies_outside, sides = "", domain.sides
        for tag, (profile, cells) in zip(self._profiles, self.on(sides), strict=True):
            table[tag] = _largest_value(sides, profile, cells)
            # The equation divides by the density, so it must not even touch zero. A Function is not
            # searched, since it may rightly be zero just beyond its tag.
            if name == "density" and profile.is_formula:
                _refuse_touching_zero(sides, profile, cells)
            points = sides.points(np.flatnonzero(radiating & cells[:, None]), gauss(6)[0])
            outside = np.sort(np.concatenate(sides.comm.allgather(profile(points).ravel())))
            if len(outside):
                known: list[Any] = [v for v in table.values() if isinstance(v, Number)]
                fitting = [
                    value
                    for value in (*known[::-1], outside.mean())
                    if value is not table[tag] and np.allclose(outside, value, _UNIFORM, 0)
                ]
                table[tag] = fitting[0] if fitting else table[tag]
                self.varies_outside = self.varies_outside if fitting else profile.what
        self.numbers = table if self._profiles else given

    def on(self, sides: Sides) -> list[tuple[Coefficient, Array]]:
        """Return each profile with a mask of the cells of a mesh that it holds in. Collective."""
        if not self._profiles:
            return []
        labels, tags = sides.patch.cell_labels, list(self._keys)
        with shared_errors(sides.comm):
            choice = choose(
                self._keys,
                lambda tag: self._groups.members(labels, tag),
                np.ones(len(labels), dtype=bool),
                self._name,
            )
        return [(profile, choice == tags.index(tag)) for tag, profile in self._profiles.items()]


def _largest_value(sides: Sides, profile: Coefficient, cells: Array) -> complex:
    """Return the sampled value of the largest modulus that a profile has on the marked cells.

    Raises:
        ValueError: If the profile has real samples of both signs.
    """
    comm = sides.comm
    if not (total := count(comm, cells)):
        return 1
    # The profile is sampled at about 2,000 points in all, and at 2 × 2 or more in each cell.
    order = max(int((2000 / total) ** 0.5), 2)
    points = cell_quadrature(sides.patch, np.flatnonzero(cells), order)[0].ravel()
    values = profile(points)
    real = np.abs(values.imag) <= _ZERO * np.abs(values)
    below, above = (real & (sign * values.real > 0) for sign in (-1, 1))
    changes = count(comm, below) and count(comm, above)
    with shared_errors(comm):
        if changes and below.any():
            raise ValueError(
                f"{profile.what} changes its sign, so it is zero or jumps near "
                f"{where(points[below][np.abs(values[below]).argmin()])}. It must be nonzero "
                "everywhere in its cells: give it some loss, or each sign a tag of its own."
            )
    own = values[np.argsort(np.abs(values))[-1:]]
    return complex(max(np.concatenate(comm.allgather(own)), key=abs))


def _refuse_touching_zero(sides: Sides, profile: Coefficient, marked: Array) -> None:
    """Raise ValueError if a profile touches zero in a marked cell.

    Fixed samples would miss a zero at a single point. So a grid of 7 × 7 points closes in on the
    least modulus in each cell, and shrinks threefold at each step.
    """
    cells, t = np.flatnonzero(marked), np.linspace(-1, 1, 7)
    grid, centers = (t[:, None] + 1j * t).ravel(), np.full((len(cells), 1), 0.5 + 0.5j)
    medians = None
    # The last grid is narrower than _TOUCHING, so it finds even a zero of the first order.
    for reach in 0.5 / 3.0 ** np.arange(np.ceil(-np.log(_TOUCHING) / np.log(3)) + 1):
        square = (centers + reach * grid).view(float).clip(_OFF_SIDE, 1 - _OFF_SIDE).view(complex)
        narrowing = 1 - square.imag if sides.corners.shape[1] == 3 else 1
        points = map_reference(sides.patch, cells, square.real * narrowing + 1j * square.imag)
        moduli = np.abs(profile(points))
        medians = np.median(moduli, axis=1, keepdims=True) if medians is None else medians
        shares = moduli / medians
        with shared_errors(sides.comm):
            if (zero := shares < _TOUCHING).any():
                raise ValueError(
                    f"{profile.what} is zero at {where(points[zero][0])}, but must be nonzero "
                    "everywhere in its cells."
                )
        # The search goes on only where the modulus still varies twofold, as it does near a zero.
        kept = 2 * shares.min(axis=1) < shares.max(axis=1)
        centers = np.take_along_axis(square, shares.argmin(axis=1)[:, None], axis=1)[kept]
        if not count(sides.comm, kept):
            return
        cells, medians = cells[kept], medians[kept]


def with_numbers(domain: Domain, by_tag: ByTag) -> ByTag:
    """Replace each profile in the tables by a number, and keep it as a `Grading`. Collective.

    Raises:
        ValueError: If a profile fails, is zero or not finite, or varies along a DtN boundary.
    """
    tables = {"wavenumber": by_tag.wavenumber, "density": by_tag.density}
    entries = (t.values() if isinstance(t, Mapping) else [t] for t in tables.values())
    if not any(callable(entry) for own in entries for entry in own):
        return by_tag
    conditions, _, condition_of = boundary_conditions(domain, by_tag.boundary)
    radiating = sides_where(condition_of, [c.radiating for c in conditions])
    k, rho = (Grading(domain, table, name, radiating) for name, table in tables.items())
    if (what := k.varies_outside or rho.varies_outside) and any(c.modal for c in conditions):
        if any(c.any_shape or c.pairing for c in conditions):
            raise ValueError(f"{what} varies along the open boundary. {SURROUND}")
        raise ValueError(
            f"{what} varies along the open boundary, but the medium beyond it must be uniform. "
            "Enlarge the mesh until the profile is constant there, or use Absorbing() if all "
            "sources lie in the mesh."
        )
    return by_tag._replace(wavenumber=k.numbers, density=rho.numbers, gradings=(k, rho))
