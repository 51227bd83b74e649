"""This module checks DOLFINx and PETSc, and holds every call that differs between versions.

The set-up script runs this file by itself, where DOLFINx may be missing. So it imports nothing of
the package, and DOLFINx only inside its functions.
"""

import ctypes
import os
import re
import traceback
from functools import partial
from pathlib import Path
from typing import Any

OLDEST_DOLFINX, NEWEST_DOLFINX = (0, 9), (0, 11)

# Debian and Ubuntu keep each build of DOLFINx beside its PETSc, and PETSC_DIR selects one.
_DEBIAN_COMPLEX = "/usr/lib/petscdir/petsc-complex"
_OLDEST, _NEWEST = ("{}.{}".format(*series) for series in (OLDEST_DOLFINX, NEWEST_DOLFINX))
_NEEDS = f"dolfinx_pwdg needs DOLFINx {_OLDEST} to {_NEWEST} with complex PETSc"
_INSTALL = f"""\
Install one in a new environment, in either way:
  pip, on Linux x86_64:  pip install dolfinx-solver-complex=={_NEWEST}.0.post0
                         (this is what the extra [binary] of dolfinx_pwdg brings)
  conda:                 conda install -c conda-forge fenics-dolfinx={_NEWEST} \\
                             "petsc=*=complex*" "python>=3.12" python-gmsh
Then install dolfinx_pwdg there. See docs/install.md for other routes."""
_SWITCH = f"""\
Switch to the complex build, and start Python again:
  Debian or Ubuntu:      apt install python3-dolfinx-complex
                         export PETSC_DIR={_DEBIAN_COMPLEX}
  conda:                 conda install -c conda-forge "petsc=*=complex*" fenics-dolfinx
  dolfinx/dolfinx image: source dolfinx-complex-mode
See docs/install.md for other routes."""


def check_environment() -> None:
    """Start MPI, then check that DOLFINx is there, of a supported version, with complex PETSc.

    Raises:
        ImportError: If any of these checks fails. The message gives the cause and the cure.
    """
    try:
        # The order matters: mpi4py must start MPI, and load its library, before the other two.
        from mpi4py import MPI  # noqa: F401

        import dolfinx
    except (ImportError, RuntimeError) as error:  # mpi4py raises the latter if it finds no MPI
        raise _unfit(f"it cannot be imported ({error})", _INSTALL) from None

    if not OLDEST_DOLFINX <= dolfinx_series() <= NEWEST_DOLFINX:
        raise ImportError(f"{_NEEDS}, but found DOLFINx {dolfinx.__version__}.\n{_INSTALL}")

    try:
        from petsc4py import PETSc
    except ImportError as error:
        raise _unfit(f"petsc4py is missing ({error})", _INSTALL) from None

    scalar = PETSc.ScalarType.__name__  # type: ignore[attr-defined]
    if scalar != "complex128":
        raise _unfit(f"this PETSc's scalars are {scalar}, not complex128", _SWITCH)


def _unfit(cause: str, cure: str) -> ImportError:
    """Return the error for an unfit environment, pointing to Debian's complex build if present."""
    if Path(_DEBIAN_COMPLEX, "lib/python3/dist-packages/dolfinx").is_dir():
        selected = os.path.realpath(os.getenv("PETSC_DIR", "")) == os.path.realpath(_DEBIAN_COMPLEX)
        cure = (
            "This system has a complex DOLFINx from apt. Use it with /usr/bin/python3, or with a\n"
            "venv made by `/usr/bin/python3 -m venv --system-site-packages`"
            + (".\n" if selected else f", after\n  export PETSC_DIR={_DEBIAN_COMPLEX}\n")
            + "See docs/install.md for other routes."
        )
    return ImportError(f"{_NEEDS}, but {cause}.\n{cure}")


def dolfinx_series() -> tuple[int, ...]:
    """Return the first two numbers of DOLFINx's version, such as ``(0, 10)``."""
    import dolfinx

    return tuple(map(int, re.findall(r"\d+", dolfinx.__version__)[:2]))


def coordinate_map(mesh: Any) -> Any:
    """Return the element that maps the reference cell to the cells of a mesh."""
    return mesh.geometry.cmaps[0] if dolfinx_series() >= (0, 11) else mesh.geometry.cmap


def cell_nodes(mesh: Any) -> Any:
    """Return the rows of ``mesh.geometry.x`` of each local cell, ``(cells, nodes)``."""
    return mesh.geometry.dofmaps[0] if dolfinx_series() >= (0, 11) else mesh.geometry.dofmap


def ghosting_partitioner() -> Any:
    """Return a cell partitioner that gives each rank the cells across its facets as ghosts."""
    from dolfinx import graph, mesh

    create: Any = mesh.create_cell_partitioner
    # Where it is built in, as by conda, ParMETIS is the default. It fails on very few cells.
    if hasattr(graph, "partitioner_parmetis") and hasattr(graph, "partitioner_scotch"):
        create = partial(create, graph.partitioner_scotch())  # type: ignore[attr-defined]
    try:
        return create(mesh.GhostMode.shared_facet, 2)  # 0.11 needs the most cells at a facet.
    except TypeError:
        return create(mesh.GhostMode.shared_facet)


def arity_fault(form: Any) -> str:
    """Return why a complex UFL form is not linear in each of its arguments, or "" if it is."""
    from ufl.algorithms import compute_form_data
    from ufl.algorithms.check_arities import ArityMismatch

    try:
        compute_form_data(form, complex_mode=True)
    except ArityMismatch as error:
        return str(error)
    except ValueError as error:
        # The UFL of DOLFINx 0.9 finds the mismatch, but fails in wording its message.
        if traceback.extract_tb(error.__traceback__)[-1].name != "_afmt":
            raise
        return "its terms or factors do not have matching arguments."
    return ""


def petsc_has_used(option: str) -> bool:
    """Return whether PETSc has read an option, named with its prefix and no dash, on this rank."""
    from petsc4py import PETSc

    if hasattr(PETSc.Options, "used"):
        return bool(PETSc.Options().used(option))
    # petsc4py 3.22 does not wrap this function, which the library that it links to has.
    library, used = ctypes.CDLL(PETSc.__file__), ctypes.c_int(0)
    if code := library.PetscOptionsUsed(None, option.encode(), ctypes.byref(used)):
        raise PETSc.Error(code)
    return bool(used.value)
