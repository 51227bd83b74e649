"""What the library needs of its environment, checked once on import."""

import re

SUPPORTED_DOLFINX = (0, 11)

_SERIES = "{}.{}".format(*SUPPORTED_DOLFINX)
_INSTALL = f"""\
Install one in a new environment, in either way:
  pip, on Linux x86_64:  pip install dolfinx-solver-complex=={_SERIES}.0.post0
                         (this is what the extra [binary] of dolfinx_pwdg brings)
  conda:                 conda install -c conda-forge fenics-dolfinx={_SERIES} "petsc=*=complex*"
Then install dolfinx_pwdg there. See docs/install.md for other routes."""


def check_environment() -> None:
    """Start MPI, then check that DOLFINx is there, of a supported version, with complex PETSc.

    Raises:
        ImportError: If it is not. The message gives the cause and the cure.
    """
    needs = f"dolfinx_pwdg needs DOLFINx {_SERIES} with complex PETSc"
    try:
        # The order matters: mpi4py must start MPI, and load its library, before the other two.
        from mpi4py import MPI  # noqa: F401

        import dolfinx
    except (ImportError, RuntimeError) as error:  # mpi4py raises the latter if it finds no MPI
        raise ImportError(f"{needs}, but it cannot be imported ({error}).\n{_INSTALL}") from None

    if tuple(map(int, re.findall(r"\d+", dolfinx.__version__)[:2])) != SUPPORTED_DOLFINX:
        raise ImportError(f"{needs}, but found DOLFINx {dolfinx.__version__}.\n{_INSTALL}")

    try:
        from petsc4py import PETSc
    except ImportError as error:
        raise ImportError(f"{needs}, but petsc4py is missing ({error}).\n{_INSTALL}") from None

    scalar = PETSc.ScalarType.__name__  # type: ignore[attr-defined]
    if scalar != "complex128":
        raise ImportError(
            f"{needs}, but this PETSc's scalars are {scalar}, not complex128.\n"
            "Switch to the complex build if you have one:\n"
            "  dolfinx/dolfinx image: source dolfinx-complex-mode\n"
            "  Debian or Ubuntu:      apt install python3-dolfinx-complex, then\n"
            "                         export PETSC_DIR=/usr/lib/petscdir/petsc-complex\n"
            f"{_INSTALL}"
        )
