"""The boundary conditions. Each gives its flux coefficients and its data, and assembles nothing."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from dolfinx_pwdg.physics import fluxes
from dolfinx_pwdg.physics.fluxes import Flux, Term
from dolfinx_pwdg.tools.arrays import Array
from dolfinx_pwdg.tools.userdata import Data, finite_number, finite_real, sample, whole_number


class Medium(NamedTuple):
    """The material beside some facets, and the constants from which flux coefficients are made.

    Attributes:
        wavenumber, density: The κ and ρ beside each facet.
        flux: The parameters of the numerical fluxes.
        i: The imaginary unit, with the sign of the time convention.
        resolution: The largest wavenumber that the basis resolves beside each facet. It sets the
            edge scale where it exceeds ``|κ|``.
    """

    wavenumber: Array
    density: Array
    flux: Flux
    i: complex
    resolution: Array | float = 0.0

    @property
    def xi(self) -> Array:
        """The edge scale ``ξ = max(|κ|, resolution) / |ρ|``, which weighs u against its flux."""
        return np.maximum(np.abs(self.wavenumber), self.resolution) / np.abs(self.density)

    def impedance(self, admittance: Array | complex) -> Term:
        """Return the flux coefficients of ``(∂n u + iκ·admittance·u) / ρ``."""
        scaled = admittance * self.wavenumber / (self.density * self.xi)
        return fluxes.impedance(self.flux, self.xi, self.i, scaled)


class Condition(ABC):
    """A boundary condition. Only `term` is required; the defaults are those of a passive wall.

    Attributes:
        radiating: Whether it acts on the scattered field rather than on the total field.
        prescribes_value: Whether it fixes u itself, which sets the exponents at its corners.
        modal: Whether it acts mode by mode, so that its sides make a `RadiationBoundary`.
        foreign: Whether it couples the field to a user's form, which DOLFINx assembles.
        any_shape: Whether it is modal, and allows shapes whose modes are not known in closed form.
    """

    radiating: ClassVar[bool] = False
    prescribes_value: ClassVar[bool] = False
    modal: ClassVar[bool] = False
    foreign: ClassVar[bool] = False
    any_shape: ClassVar[bool] = False

    @property
    def coupled_space(self) -> object:
        """The function space of the user's form beyond the curve, or None if there is no form."""
        return None

    @property
    def pairing(self) -> tuple[Any, float | None] | None:
        """The partner tag and any given Bloch phase if it is periodic, and otherwise None."""
        return None

    @property
    def fixed_modes(self) -> int | None:
        """The highest order of the modes that the user asked it to keep, or None."""
        return None

    @property
    def admits_point_source(self) -> bool:
        """Whether a point source may lie on it, which needs a condition on the normal flux."""
        return not (self.radiating or self.prescribes_value or self.pairing)

    @property
    def gain(self) -> str:
        """The start of a warning if it gives power to the field, and otherwise an empty string."""
        return ""

    @property
    def drives(self) -> bool:
        """Whether its data may be other than zero."""
        return type(self).data is not Condition.data

    @abstractmethod
    def term(self, medium: Medium) -> Term:
        """Return the flux coefficients of the condition on facets beside this medium."""

    def data(self, points: Array, normals: Array, density: Array) -> Array:
        """Evaluate the right-hand side g of ``trial · (u, ∂n u / ρ) = g``.

        Args:
            points: Points of the boundary as complex numbers, in any shape.
            normals: The outward unit normals at those points, as complex numbers.
            density: The density ρ beside those points.

        Returns:
            The values of g, in the shape of the points.
        """
        return np.zeros(points.shape, dtype=complex)

    @property
    def has_varying_data(self) -> bool:
        """Whether `data` may vary along the wall, and so must be searched for jumps."""
        return type(self).data is not Condition.data


@dataclass(frozen=True)
class _WithData(Condition):
    """A condition whose right-hand side ``g`` is a number or a function that the user gives."""

    g: Data = 0

    def __post_init__(self) -> None:
        if not callable(self.g):
            finite_number(self.g, f"{type(self).__name__} data that is no function")

    @property
    def drives(self) -> bool:
        return callable(self.g) or self.g != 0

    @property
    def has_varying_data(self) -> bool:
        return callable(self.g)

    def data(self, points: Array, normals: Array, density: Array) -> Array:
        return sample(self.g, f"The {type(self).__name__} data", points, normals) / density


@dataclass(frozen=True)
class Dirichlet(_WithData):
    """``u = g(x)`` for the total field; by default a sound-soft wall.

    Attributes:
        g: A number, or a function of points ``(3, n)``.

    Raises:
        ValueError: If ``g`` is neither a finite number nor a function. A function is checked
            when a solve calls it.

    Examples:
        >>> def exact(x):
        ...     return np.exp(2j * x[0])
        >>> problem = pw.Helmholtz(pw.annulus(1, 2, 8), 2.0, pw.Dirichlet(exact))
        >>> problem.solve(tol=1e-6).error(exact) < 1e-6
        True
    """

    prescribes_value: ClassVar[bool] = True

    def term(self, medium: Medium) -> Term:
        """Return the flux coefficients of ``u = g``."""
        return fluxes.dirichlet(medium.flux, medium.xi, medium.i)

    def data(self, points: Array, normals: Array, density: Array) -> Array:
        """Evaluate g at the points."""
        return sample(self.g, "The Dirichlet data", points)


@dataclass(frozen=True)
class Neumann(_WithData):
    """``∂n u = g(x, n)`` for the total field; by default a sound-hard wall.

    Attributes:
        g: A number, or a function of points and outward unit normals, both ``(3, n)``.

    Raises:
        ValueError: If ``g`` is neither a finite number nor a function. A function is checked
            when a solve calls it.

    Examples:
        A cylinder that moves to and fro along x radiates as a dipole.

        >>> boundary = {"inner": pw.Neumann(lambda x, n: n[0]), "outer": pw.DtN()}
        >>> u = pw.Helmholtz(pw.annulus(1, 2, 8), 2.0, boundary).solve(tol=1e-4)
        >>> print(abs(u.far_field(np.pi / 2) / u.far_field(0)) < 1e-3)
        True
    """

    def term(self, medium: Medium) -> Term:
        """Return the flux coefficients of ``∂n u / ρ = g / ρ``."""
        return fluxes.neumann(medium.flux, medium.xi, medium.i)


@dataclass(frozen=True)
class Impedance(_WithData):
    """``∂n u + iκ·admittance·u = g(x, n)`` for the total field; ``−iκ`` under ``"-iwt"``.

    Attributes:
        g: A number, or a function of points and outward unit normals, both ``(3, n)``.
        admittance: Relative to the adjacent medium. A positive real part absorbs, in either
            convention.

    Raises:
        ValueError: If the admittance is no finite number, or ``g`` is neither that nor a function.

    Examples:
        >>> boundary = {"inner": pw.Impedance(admittance=0.5), "outer": pw.DtN()}
        >>> problem = pw.Helmholtz(pw.annulus(1, 2, 8), 2.0, boundary, source=pw.PlaneWave(0.0))
        >>> problem.solve(tol=1e-4).cross_sections().absorption > 0
        True
    """

    admittance: complex = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        finite_number(self.admittance, "The admittance")

    @property
    def gain(self) -> str:
        """The start of a warning if the admittance has a negative real part."""
        if self.admittance.real >= 0:
            return ""
        return (
            f"The admittance {self.admittance:g} means gain (a wall that absorbs has a positive "
            "real part)"
        )

    def term(self, medium: Medium) -> Term:
        """Return the flux coefficients of the impedance condition with this admittance."""
        return medium.impedance(self.admittance)


@dataclass(frozen=True)
class Absorbing(Condition):
    """``∂n u + iκu = 0`` for the scattered field; ``−iκ`` under ``"-iwt"``.

    This first-order radiation condition suits a boundary of any shape. It reflects waves that
    arrive obliquely, whatever the tolerance; `DtN` does not.

    Examples:
        With no obstacle, a plane wave passes through unchanged.

        >>> domain = pw.read_mesh("meshes/square.geo")
        >>> u = pw.Helmholtz(domain, 2.0, pw.Absorbing(), source=pw.PlaneWave(0.0)).solve(tol=1e-4)
        >>> u.error(lambda x: np.exp(-2j * x[0])) < 1e-4
        True
    """

    radiating: ClassVar[bool] = True

    def term(self, medium: Medium) -> Term:
        """Return the flux coefficients of the impedance condition with the admittance 1."""
        return medium.impedance(1)


@dataclass(frozen=True)
class DtN(Condition):
    """The exact radiation condition on the scattered field, for shapes whose modes are known.

    Each connected piece of the boundary lies in one material, and is found to be one of these:

    - a circle round the whole mesh;
    - a half or quarter circle that ends on straight `Dirichlet` or `Neumann` ground;
    - a straight cut at right angles across a duct with such walls;
    - the straight top or bottom of a `Periodic` cell.

    On a circle of radius R each Fourier mode obeys ``∂n u_m = κ H'_m(κR) / H_m(κR) × u_m``, with H
    the outgoing Hankel function: the paper's eq. (85). A circle or an arc is found from the
    vertices of its facets, and made exact.

    Attributes:
        modes: Keep the orders ``|m| ≤ modes``, as the paper does. By default there are as many as
            can reach the boundary.

    Raises:
        ValueError: If ``modes`` is no integer of at least 0. `Helmholtz` refuses a boundary of
            another shape, or one that touches several materials; `PML` takes those.

    Examples:
        >>> boundary = {"inner": pw.Dirichlet(), "outer": pw.DtN()}
        >>> problem = pw.Helmholtz(pw.annulus(1, 2, 8), 2.0, boundary, source=pw.PlaneWave(0.0))
        >>> print(np.isfinite(problem.solve(tol=1e-4)([[50.0], [0.0]])))  # far beyond the mesh
        [ True]
    """

    radiating: ClassVar[bool] = True
    modal: ClassVar[bool] = True
    # The paper's form sets ∂n u = 0 for the modes that it does not keep, and so reflects them.
    absorbs_dropped_modes: ClassVar[bool] = False
    modes: int | None = None

    def __post_init__(self) -> None:
        if self.modes is not None:
            whole_number(self.modes, "The number of DtN modes", 0)

    @property
    def fixed_modes(self) -> int | None:
        """The argument ``modes``."""
        return self.modes

    def term(self, medium: Medium) -> Term:
        """Return the flux coefficients of the modes that are not kept, whose symbol is set to 0."""
        return self.mode_term(medium, np.zeros_like(medium.wavenumber))

    def mode_term(self, medium: Medium, symbols: Array) -> Term:
        """Return the flux coefficients of the modes for which ``∂n u = symbol × u``."""
        return fluxes.dtn(medium.flux, medium.xi, medium.i, symbols / medium.density)


@dataclass(frozen=True)
class ModalImpedance(DtN):
    """A cheaper form of the exact DtN condition, which treats each mode as an impedance condition.

    Each kept mode meets the impedance that lets it out. That takes one extra unknown for each mode,
    where the paper's form takes two. The other modes meet the first-order absorbing condition, so
    they need not be kept unless they reach the boundary. This form replaces `DtN` everywhere except
    on a small full circle, and where the user gives ``modes``.
    """

    absorbs_dropped_modes: ClassVar[bool] = True

    def term(self, medium: Medium) -> Term:
        """Return the flux coefficients of the modes that are not kept: ``∂n u + iκu = 0``."""
        return self.mode_term(medium, -medium.i * medium.wavenumber)

    def mode_term(self, medium: Medium, symbols: Array) -> Term:
        """Return the flux coefficients of the modes for which ``∂n u = symbol × u``."""
        term = medium.impedance(symbols / (-medium.i * medium.wavenumber))
        return term._replace(weight=1 / (2 * medium.xi))


@dataclass(frozen=True)
class PML(Condition):
    """An open boundary of any convex shape, by a perfectly matched layer beyond it.

    The layer is added and sized here, and ``tol`` covers it. Interfaces and walls that reach the
    boundary run straight on to infinity. Where they make flat layers, a `PlaneWave` or a
    `GaussianBeam` means that wave with its reflection and transmission in those layers.

    Examples:
        A point source in the open gives its incident field, and nothing is scattered.

        >>> domain, source = pw.read_mesh("meshes/square.geo"), pw.PointSource((0.3, 0.4))
        >>> u = pw.Helmholtz(domain, 4.0, pw.PML(), source=source).solve(tol=1e-4)
        >>> print(abs(u.scattered([0.5, 0.1])) < 1e-4)
        True
    """

    radiating: ClassVar[bool] = True
    modal: ClassVar[bool] = True
    any_shape: ClassVar[bool] = True
    absorbs_dropped_modes: ClassVar[bool] = True
    modes: ClassVar[None] = None

    def term(self, medium: Medium) -> Term:
        """Return the flux coefficients of the incoming trace ``∂n u / ρ + iξu``."""
        return fluxes.impedance(medium.flux, medium.xi, medium.i, np.ones_like(medium.xi))


@dataclass(frozen=True)
class Periodic(Condition):
    """The field on a partner's facets is that on these, delayed by the Bloch phase.

    ``{"left": Periodic("right")}`` covers both tags. They must be translates of each other, but
    their meshes need not match. With T the translation from the tag to its partner,
    ``u(x + T) = exp(∓i phase) u(x)``, with the upper sign for ``"+iwt"``.

    Attributes:
        partner: The other facet tag.
        phase: In radians, whatever the time convention. By default it is ``κ d·T`` for a
            `PlaneWave` that travels along d, and 0 if there is none.

    Raises:
        ValueError: If the phase is not real. `Helmholtz` refuses sides that are no translates, and
            plane waves that disagree on the phase.

    Examples:
        A hard floor sends all of a plane wave back.

        >>> boundary = {"left": pw.Periodic("right"), "top": pw.DtN(), "bottom": pw.Neumann()}
        >>> cell = pw.read_mesh("meshes/grating.geo")
        >>> u = pw.Helmholtz(cell, 4.0, boundary, source=pw.PlaneWave(-1.0)).solve(tol=1e-6)
        >>> print(u.modes("top").powers.sum().round(4))
        1.0
    """

    partner: Any
    phase: float | None = None

    def __post_init__(self) -> None:
        if self.phase is not None:
            finite_real(self.phase, "The Bloch phase")

    @property
    def pairing(self) -> tuple[Any, float | None]:
        """The partner tag and the Bloch phase, which is None unless the user gave it."""
        return self.partner, self.phase

    def term(self, medium: Medium) -> Term:
        """Return the flux coefficients of the jump of u, as on an interior facet."""
        return fluxes.interior(medium.flux, medium.xi, medium.i)[0]
