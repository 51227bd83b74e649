"""This module solves one problem at many frequencies, which the ranks share out."""

import pickle
import warnings
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from dataclasses import replace
from itertools import chain
from numbers import Number
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from mpi4py import MPI

from dolfinx_pwdg.geometry.domain import Domain, whole_copy
from dolfinx_pwdg.physics.model import Model, lay_out
from dolfinx_pwdg.problem.helmholtz import Helmholtz, checked_tolerance, model_of
from dolfinx_pwdg.refinement.run import Run
from dolfinx_pwdg.solution.loading import load
from dolfinx_pwdg.solution.solution import Solution
from dolfinx_pwdg.solving.sweep import sweep_to_tolerance
from dolfinx_pwdg.spaces.choice import WaveChoice, checked_waves
from dolfinx_pwdg.tools.errors import ConvergenceError
from dolfinx_pwdg.tools.limits import lifted
from dolfinx_pwdg.tools.parallel import largest, one_blas_thread, shared_errors
from dolfinx_pwdg.tools.progress_bar import ProgressBar

type Measure = Callable[[Solution], Any]


@one_blas_thread()
def sweep_frequencies(
    make_problem: Callable[[Any], Helmholtz],
    values: Iterable[Any],
    *,
    tol: float | None = None,
    measure: Measure | None = None,
    waves: WaveChoice | None = None,
) -> list[Any]:
    """Solve a problem to a tolerance for each of many frequencies. Collective.

    Neighbouring frequencies share their subdomains and source points, if they are posed on one
    `Domain`: read the mesh once, outside ``make_problem``. Each rank takes a copy of the mesh and
    its share of the values. If a problem holds functions, which may be collective, or there are
    fewer values than ranks, all ranks solve each problem together instead. One that holds functions
    is posed again just before its solve, so ``make_problem`` may update a ``fem.Constant``.

    Args:
        make_problem: A function that returns the `Helmholtz` problem for one value. Every rank
            calls it for each value.
        values: Frequencies, wavelengths or anything else that it takes; the same on every rank.
        tol: As in `Helmholtz.solve`; it holds for every solution.
        measure: Gives what to keep of a solution, such as some powers. It may run on one rank
            alone, so its result must be picklable. It spares the ranks exchanging whole solutions.
        waves: As in `Helmholtz.solve`.

    Returns:
        A list with the solution for each value, or what ``measure`` gave for it, on every rank.

    Raises:
        ValueError: If an argument is not valid.
        ConvergenceError: If some values fail, once all are tried. Its ``results`` are the list
            above, with None for those.

    Examples:
        >>> silencer = pw.read_mesh("meshes/silencer.geo")
        >>> def pose(k):
        ...     boundary = {"inlet": pw.DtN(), "outlet": pw.DtN(), "wall": pw.Neumann()}
        ...     return pw.Helmholtz(silencer, k, boundary, source=pw.Mode("inlet"))
        >>> def passed(u):
        ...     return u.modes("outlet").powers[0]
        >>> print(np.round(pw.sweep_frequencies(pose, [2.5, 5.0], tol=1e-3, measure=passed), 2))
        [0.36 0.91]
    """
    if not callable(make_problem) or not isinstance(values, Iterable):
        raise ValueError("sweep_frequencies takes a function that poses a problem, and its values.")
    if not (measure is None or callable(measure)):
        raise ValueError(f"measure must be a function of a solution, not {measure!r}.")
    values, run = (
        list(values),
        Run(
            [],
            checked_tolerance(tol),
            "galerkin",
            None,
            np.inf,
            recent=[],
            waves=checked_waves(waves),
        ),
    )

    def posed(value: Any) -> Model:
        return model_of(make_problem(value), "The result of make_problem", in_plane_waves=False)

    models = list(map(posed, values))
    if not models:
        return []
    comm = models[0].comm
    # The source points of one frequency serve the next lower ones.
    order = np.argsort([-largest(comm, np.abs(m.wavenumbers)) for m in models], kind="stable")
    if 1 < comm.size <= len(models) and not any(map(_holds_functions, models)):
        outcomes = _shared_out(models, order.tolist(), run, measure)
    else:
        current = (posed(values[n]) if _holds_functions(models[n]) else models[n] for n in order)
        outcomes = _solved(order.tolist(), current, run, measure)

    ordered = [outcomes[index] for index in range(len(models))]
    if failed := [(v, e) for v, e in zip(values, ordered, strict=True) if isinstance(e, _Failure)]:
        error = ConvergenceError(
            f"{len(failed)} of {len(values)} values failed; this error's results hold the "
            f"others. At {failed[0][0]}: {failed[0][1]}"
        )
        error.results = [None if isinstance(outcome, _Failure) else outcome for outcome in ordered]
        raise error
    return ordered


class _Failure(str):
    """The message of a solve that did not converge."""


def _holds_functions(model: Model) -> bool:
    """Return whether a material, a source or a condition holds anything but numbers."""
    if model.needs_dolfinx([model.sources]):
        return True
    tables = [t.values() if isinstance(t, Mapping) else [t] for t in model.by_tag[:2]]
    parts = [field for part in (*model.conditions, *model.sources) for field in vars(part).values()]
    plain = (Number, str, tuple, type(None))
    varying = any(condition.has_varying_data for condition in model.conditions)
    return varying or not all(isinstance(v, plain) for v in (*tables[0], *tables[1], *parts))


def _solved(
    indices: list[int], models: Iterable[Model], run: Run, measure: Measure | None
) -> dict[int, Any]:
    """Solve the models in turn, and map each one's index to its outcome or its `_Failure`."""
    outcomes: dict[int, Any] = {}
    with ProgressBar("frequencies", len(indices)) as bar:
        for index, model in zip(indices, models, strict=True):
            try:
                [u] = sweep_to_tolerance(model, replace(run, cases=[model.sources]))
            except ConvergenceError as error:
                outcomes[index] = _Failure(error)
            else:
                outcomes[index] = measure(u) if measure else u
            bar.advance(f"{len(outcomes)} of {len(indices)}")
    return outcomes


def _shared_out(
    models: list[Model], order: list[int], run: Run, measure: Measure | None
) -> dict[int, Any]:
    """Return the outcomes of `_solved`, with each rank solving its share on a copy of the mesh."""
    comm, copies = models[0].comm, dict[Domain, Domain]()
    for model in models:
        if model.domain not in copies:
            copies[model.domain] = whole_copy(model.domain)
    with shared_errors(comm), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        own = {
            index: lay_out(copies[m.domain], m.by_tag, m.sources, m.flux, m.i)
            for index in order[comm.rank :: comm.size]
            if (m := models[index])
        }
        # Each result is pickled at once, so one that cannot be is refused before more are solved.
        pack = (lambda u: pickle.dumps(measure(u))) if measure else _saved
        packed = _solved(list(own), own.values(), run, pack)
    said = comm.allgather([str(warning.message) for warning in caught])
    for message in dict.fromkeys(chain(*said)):
        warnings.warn(message, stacklevel=4)
    outcomes: dict[int, Any] = {}
    # One result travels at a time, so that no rank holds all of them both packed and unpacked.
    for turn, index in enumerate(order):
        data = comm.bcast(packed.pop(index, None), root=turn % comm.size)
        if isinstance(data, _Failure):
            outcomes[index] = data
        else:
            outcomes[index] = pickle.loads(data) if measure else _loaded(data, comm)
    return outcomes


def _saved(u: Solution) -> bytes:
    with TemporaryDirectory() as folder:
        u.save(path := Path(folder, "u.pwdg"))
        return path.read_bytes()


def _loaded(data: bytes, comm: MPI.Comm) -> Solution:
    with lifted("file_gb"), ExitStack() as stack:
        path = Path("u.pwdg")
        with shared_errors(comm):
            if comm.rank == 0:
                path = stack.enter_context(TemporaryDirectory()) / path
                path.write_bytes(data)
        return load(path, comm)
