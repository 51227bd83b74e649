"""The user's ``petsc_options``, and their passage through PETSc's global database of options."""

import itertools
import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from dolfinx_pwdg.tools.compat import petsc_has_used
from dolfinx_pwdg.tools.parallel import summed, warn_once

type Options = Mapping[str, Any]

_PREFIXES = (f"dolfinx_pwdg_{number}_" for number in itertools.count())
# PETSc reads the value of these options as the name of a viewer, so they take no "true" or "false".
_VIEWER = re.compile(r"(^|_)(view|monitor|converged_reason|converged_rate)(_|$)")


def parse_options(options: Options | None) -> dict[str, Any]:
    """Return the options without leading dashes, and with booleans in the form that PETSc reads."""
    options = options or {}
    if not isinstance(options, Mapping) or not all(isinstance(key, str) for key in options):
        raise ValueError(f'petsc_options must be a dict like {{"pc_type": "lu"}}, not {options!r}.')
    parsed = {}
    for key, value in options.items():
        name = key.lstrip("-")
        if not isinstance(value, bool | np.bool_):
            parsed[name] = value
        elif not _VIEWER.search(name):
            parsed[name] = int(value)  # Both a switch and an integer of MUMPS take 0 and 1.
        elif value:
            parsed[name] = None
    return parsed


def chooses_solver(options: Options | None) -> bool:
    """Return whether the options replace the default solver, rather than tune it."""
    return bool({"ksp_type", "pc_type"} & set(parse_options(options)))


class PrefixedOptions:
    """The options of one solver, held in PETSc's database under a unique prefix until `close`.

    PETSc reads the options of inner solvers only during the first solve, so they cannot be
    removed as soon as the solver is set up.
    """

    def __init__(self) -> None:
        self.prefix = next(_PREFIXES)
        self._keys: set[str] = set()

    def update(self, options: Options) -> None:
        """Enter parsed options in the database."""
        database = PETSc.Options(self.prefix)
        for key, value in options.items():
            self._keys.add(key)
            database[key] = value

    def warn_of_unused(self, comm: MPI.Comm, keys: Iterable[str]) -> None:
        """Warn of any of these keys that PETSc has read on no rank. The call is collective."""
        if not (keys := sorted(keys)):
            return
        uses = summed(comm, np.array([int(petsc_has_used(self.prefix + key)) for key in keys]))
        if unused := [key for key, used in zip(keys, uses, strict=True) if not used]:
            warn_once(
                f"PETSc did not use {', '.join(map(repr, unused))} of petsc_options. Check the "
                "spelling, leave out any prefix, and see that the chosen solver has the option."
            )

    def close(self) -> None:
        """Remove the options from the database."""
        database = PETSc.Options(self.prefix)
        while self._keys:
            del database[self._keys.pop()]
