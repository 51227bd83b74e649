"""The command ``scatter`` solves one problem, prints its figures, and writes its files."""

import time
import warnings
from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from tempfile import TemporaryFile

from dolfinx_pwdg.command_line import mesh, posing, values
from dolfinx_pwdg.command_line.console import say
from dolfinx_pwdg.field.viewing import far_field_pattern
from dolfinx_pwdg.output import far_field
from dolfinx_pwdg.output.picture import View
from dolfinx_pwdg.problem.helmholtz import Helmholtz
from dolfinx_pwdg.solution.solution import Solution
from dolfinx_pwdg.tools.parallel import on_root, one_blas_thread


def add_flags(parser: ArgumentParser, default_mesh: Path | None = None) -> None:
    """Add all flags of the command."""
    mesh.add_flags(parser, default_mesh)
    parser.add_argument(
        "--tol", type=values.positive, default=1e-6, help="the relative L2 error (default: 1e-6)"
    )
    posing.add_flags(parser)
    files = parser.add_argument_group(
        "files", "It writes field.png, field.vtu for ParaView, far_field.png and far_field.csv."
    )
    files.add_argument(
        "--part", choices=["real", "imag", "abs"], default="real", help="to draw (default: real)"
    )
    files.add_argument("--scattered", action="store_true", help="draw it without the incident wave")
    files.add_argument(
        "--window",
        type=values.real,
        nargs=4,
        metavar=("LEFT", "RIGHT", "BOTTOM", "TOP"),
        help="draw a close-up",
    )
    files.add_argument("--animate", action="store_true", help="also field.gif, over one period")
    files.add_argument("--save", action="store_true", help="also solution.pwdg, for Python")


def scatter(options: Namespace) -> None:
    """Run the command, checking all that can be checked before the solve. Collective."""
    start = time.perf_counter()
    View(options.part, options.scattered, None, options.window)
    problem = posing.pose(mesh.read(options), options)
    on_root(problem.comm, lambda: _require_writable(options.output))
    u = problem.solve(tol=options.tol)
    say("unknowns", u.dim)
    say("relative residual", f"{u.relative_residual:.1e}")
    say("estimated error", f"{u.history[-1].error:.1e}")
    say("time", f"{time.perf_counter() - start:.1f} s to mesh and solve")
    _say_conditions(problem)
    with suppress(ValueError):  # Only some problems have cross-sections.
        widths = u.cross_sections()._asdict()
        say("cross-sections", ", ".join(f"{name} {width:.6g}" for name, width in widths.items()))
    _write(u, options)


def _require_writable(folder: Path) -> None:
    try:
        folder.expanduser().mkdir(parents=True, exist_ok=True)
        TemporaryFile(dir=folder.expanduser()).close()
    except OSError as error:
        raise ValueError(
            f"Cannot write in the folder {folder} ({error.strerror}). Give another --output."
        ) from None


def _say_conditions(problem: Helmholtz) -> None:
    """Print every boundary condition, since one of them may be a default."""
    assert isinstance(problem.boundary, Mapping)
    named = (
        f"{'the rest' if tag is ... else tag}: {type(condition).__name__}"
        for tag, condition in problem.boundary.items()
    )
    say("boundary", ", ".join(named))


@one_blas_thread()
def _write(u: Solution, options: Namespace) -> None:
    """Write each file that can be made: a picture that is refused should not cost the solve."""
    comm, view = u.space.domain.comm, {"scattered": options.scattered, "window": options.window}
    writers: dict[str, Callable[[Path], object]] = {"solution.pwdg": u.save} if options.save else {}
    try:
        F = far_field_pattern(u.exterior)
    except ValueError as error:
        warnings.warn(f"No far field is written. {error}", stacklevel=1)
    else:
        writers["far_field.csv"] = lambda f: on_root(comm, lambda: far_field.write_table(F, f))
        writers["far_field.png"] = lambda f: on_root(
            comm, lambda: far_field.draw(F, far_field.SPAN, f)
        )
    writers["field.vtu"] = u.write
    writers["field.png"] = partial(u.plot, part=options.part, **view)
    if options.animate:
        writers["field.gif"] = partial(u.animate, **view)

    refused = {}
    for name, write in writers.items():
        try:
            write(options.output.expanduser() / name)
        except ValueError as error:
            refused[name] = error
    say(
        "wrote", f"{', '.join(name for name in writers if name not in refused)} to {options.output}"
    )
    if refused:
        raise ValueError(" ".join(f"No {name}: {error}" for name, error in refused.items()))
