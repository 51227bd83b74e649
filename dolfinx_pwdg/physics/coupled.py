"""The condition that couples the waves to a user's own UFL form, and the checks on that form."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

import basix
import ufl
from dolfinx import fem

from dolfinx_pwdg.physics import fluxes
from dolfinx_pwdg.physics.conditions import Condition, Medium
from dolfinx_pwdg.physics.fluxes import Term
from dolfinx_pwdg.tools.compat import arity_fault
from dolfinx_pwdg.tools.userdata import finite_number

_REAL = (
    "is real-valued, but the field is complex. Make every Function, Constant and dirichletbc of "
    "the form with the default dtype of a complex DOLFINx, complex128, on a float64 mesh."
)


@dataclass(frozen=True, eq=False, repr=False)
class Coupled(Condition):
    """A condition that couples the field to your own UFL form, on a mesh beyond the curve.

    The two meshes need share no vertex.

    For a scalar space, the field and the form's natural flux, which stands for ``∂n u / ρ``, are
    continuous. For a vector space the unknown is the displacement w of a solid in a fluid of
    pressure u: its traction is ``−u n``, and ``∂n u / ρ = ω² w·n``. ``tol`` covers the waves
    alone; the error of the form's own mesh comes on top. ``u.coupled[tag]`` is the form's
    solution. One instance under several tags is one body that meets them all.

    Attributes:
        a: The bilinear form, with no term on the curve, on a Lagrange space.
        L: The linear form, if the body has loads of its own.
        bcs: The ``dirichletbc`` conditions of the form.
        omega: The angular frequency, which a vector space needs.

    Raises:
        ValueError: If a form has the wrong arity, is real-valued or is on another kind of space,
            or ``omega`` is missing. `Helmholtz` refuses a mesh that does not meet the curve.

    Examples:
        A disk of half the sound speed fills the hole of a ring.

        >>> import ufl
        >>> from dolfinx import fem
        >>> V = fem.functionspace(pw.read_mesh("meshes/square.geo").mesh, ("Lagrange", 2))
        >>> p, v = ufl.TrialFunction(V), ufl.TestFunction(V)
        >>> body = pw.Coupled((ufl.inner(ufl.grad(p), ufl.grad(v)) - 16 * ufl.inner(p, v)) * ufl.dx)
    """

    foreign: ClassVar[bool] = True
    a: ufl.Form
    L: ufl.Form | None = None
    bcs: Sequence[Any] = ()
    omega: complex | None = None

    def __post_init__(self) -> None:
        _check_form(self.a, "a", 2)
        _check_space(self.space)
        if self.L is not None:
            _check_form(self.L, "L", 1)
        arguments = [*self.a.arguments(), *(() if self.L is None else self.L.arguments())]
        if any(argument.ufl_function_space() != self.space for argument in arguments):
            raise ValueError("The trial and test functions of a and L must be of one space.")
        bcs = tuple(self.bcs) if isinstance(self.bcs, Sequence) else (self.bcs,)
        object.__setattr__(self, "bcs", bcs)
        for bc in bcs:
            _check_bc(bc, self.space)
        if self.omega is not None and not finite_number(self.omega, "omega"):
            raise ValueError("omega must not be zero.")
        if self.elastic and self.omega is None:
            raise ValueError(
                "A vector space makes Coupled an elastic solid, which needs the angular frequency: "
                "pass omega=..., the wavenumber times the fluid's speed of sound."
            )

    def __repr__(self) -> str:
        kind = "vector" if self.elastic else "scalar"
        return f"Coupled(<a {kind} form of degree {self.space.ufl_element().degree}>)"

    @property
    def space(self) -> "fem.FunctionSpace[Any]":
        """The function space of the form."""
        return self.a.arguments()[0].ufl_function_space()

    @property
    def coupled_space(self) -> object:
        """The function space of the form, by which conditions are grouped into bodies."""
        return self.space

    @property
    def elastic(self) -> bool:
        """Whether the space has vector values, which makes the form that of an elastic solid."""
        return bool(self.space.ufl_element().reference_value_shape)

    @property
    def prescribes_value(self) -> bool:  # type: ignore[override]
        """Whether the form prescribes u for the waves, as a scalar one does, or their flux."""
        return not self.elastic

    @property
    def admits_point_source(self) -> bool:
        """False, since the share of a source's flux that enters the form is not known."""
        return False

    @property
    def drives(self) -> bool:
        """True, since the trace of the form's solution acts as boundary data for the waves."""
        return True

    def term(self, medium: Medium) -> Term:
        """Return the flux coefficients of a Neumann wall for a solid, else of a Dirichlet wall."""
        table = fluxes.neumann if self.elastic else fluxes.dirichlet
        return table(medium.flux, medium.xi, medium.i)


def _check_form(form: Any, name: str, arity: int) -> None:
    """Raise ValueError unless this is a complex UFL form, linear in ``arity`` arguments."""
    kind, needs = [("linear", "a test function"), ("bilinear", "a trial and a test function")][
        arity - 1
    ]
    if isinstance(form, fem.Form):
        if not np.issubdtype(form.dtype, np.complexfloating):
            raise ValueError(f"The compiled form {name} {_REAL} Give Coupled the UFL form itself.")
        raise ValueError(f"Give Coupled the UFL form {name} itself, not fem.form({name}).")
    if not isinstance(form, ufl.Form):
        raise ValueError(
            f"{name} must be a {kind} UFL form, such as ufl.inner(...) * ufl.dx, not a "
            f"{type(form).__name__}."
        )
    if len(form.arguments()) != arity:
        raise ValueError(
            f"{name} is not {kind}: it has {len(form.arguments())} arguments, but needs {needs}."
        )
    for datum in (*form.coefficients(), *form.constants()):
        if getattr(datum, "dtype", np.complex128) != np.complex128:
            raise ValueError(f"The coefficient {getattr(datum, 'name', datum)} of {name} {_REAL}")
    if fault := arity_fault(form):
        raise ValueError(
            f"{name} is not {kind}: {fault} Every term needs {needs}, each once, and with the "
            "test function conjugated, as in ufl.inner(p, v)."
        )


def _check_space(space: Any) -> None:
    """Raise ValueError unless this is a whole Lagrange space on a planar float64 mesh."""
    if not isinstance(space, fem.FunctionSpace):
        raise ValueError("The form must be on a space from dolfinx.fem.functionspace.")
    mesh, element = space.mesh, space.ufl_element()
    if mesh.geometry.x.dtype != np.float64:
        raise ValueError(f"The mesh of the form has {mesh.geometry.x.dtype} nodes; use float64.")
    if (mesh.topology.dim, mesh.geometry.dim) != (2, 2):
        raise ValueError(
            f"The mesh of the form has dimension {mesh.topology.dim} in {mesh.geometry.dim} "
            "coordinates, but both must be 2. Read a gmsh model with gdim=2."
        )
    lagrange = not element.is_mixed and element.element_family == basix.ElementFamily.P
    if not lagrange or element.reference_value_shape not in ((), (2,)):
        raise ValueError(
            "Coupled needs a Lagrange space, of scalars for a fluid or of shape (2,) for a solid, "
            f"not {element}."
        )
    if space.element.needs_dof_transformations or space._cpp_object.component():
        raise ValueError(
            "Coupled needs a whole Lagrange space whose unknowns are values at points. Use the "
            "default variant, and collapse a subspace."
        )


def _check_bc(bc: Any, space: "fem.FunctionSpace[Any]") -> None:
    """Raise ValueError unless this is a complex Dirichlet condition on the given space."""
    if not isinstance(bc, fem.DirichletBC):
        raise ValueError(f"bcs must be a list of dolfinx.fem.dirichletbc(...), but holds {bc!r}.")
    if not type(bc._cpp_object).__name__.endswith("complex128"):
        raise ValueError(f"A condition of bcs {_REAL}")
    if not space._cpp_object.contains(bc._cpp_object.function_space):
        raise ValueError("A condition of bcs belongs to another space than the form.")
