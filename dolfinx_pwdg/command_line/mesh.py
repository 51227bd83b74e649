"""This module holds the flags that name a mesh, and the command ``tags``, which describes it."""

from argparse import ArgumentParser, Namespace
from contextlib import ExitStack
from pathlib import Path

from mpi4py import MPI

from dolfinx_pwdg.command_line import values
from dolfinx_pwdg.command_line.conditions import table_of
from dolfinx_pwdg.command_line.console import say
from dolfinx_pwdg.command_line.geo_parameters import edited_copy
from dolfinx_pwdg.geometry.domain import Domain, read_mesh
from dolfinx_pwdg.geometry.groups import Groups
from dolfinx_pwdg.output.raster import Box
from dolfinx_pwdg.tools.parallel import on_root


def add_flags(parser: ArgumentParser, default: Path | None = None) -> None:
    """Add the mesh, which is required unless it has a default, and the folder for the results."""
    parser.add_argument(
        "mesh",
        nargs="?" if default else None,
        default=default,
        help="a .msh or .xdmf file, or a .geo, which is run as a program",
    )
    parser.add_argument(
        "--set",
        type=values.parameter,
        metavar="NAME=NUMBER",
        nargs="+",
        action="extend",
        default=[],
        help="other values for variables of the .geo",
    )
    parser.add_argument("--facets", metavar="FILE", help="a second .xdmf, with the facet tags")
    parser.add_argument(
        "--output",
        type=Path,
        default="results",
        metavar="FOLDER",
        help="for the files (default: results)",
    )


def read(options: Namespace) -> Domain:
    """Read the domain that the flags name. Collective."""
    if not options.set:
        return read_mesh(options.mesh, facets=options.facets)
    script, parameters = Path(options.mesh).expanduser(), table_of(options.set, "value")
    with ExitStack() as stack:
        copy = on_root(MPI.COMM_WORLD, lambda: stack.enter_context(edited_copy(script, parameters)))
        try:
            return read_mesh(copy, facets=options.facets)
        except ValueError as error:
            message = str(error).replace(str(copy), str(script))
            raise ValueError(message.replace(copy.name, script.name)) from None


def tags_in(groups: Groups) -> str:
    """List the names and numbers of all cell groups or all facet groups, for a message."""
    numbers = sorted({number for own in groups.sets for number in own})
    return ", ".join(map(groups.describe, numbers)) or "none"


def show_tags(options: Namespace) -> None:
    """Print the tags and the extent of a mesh, and draw them. Collective."""
    domain = read(options)
    low, high = Box.around(domain.sides)
    say("facet tags", tags_in(domain.facet_groups))
    say("cell tags", tags_in(domain.cell_groups))
    say(
        "extent",
        f"x from {low.real:.3g} to {high.real:.3g}, y from {low.imag:.3g} to {high.imag:.3g}",
    )
    domain.plot(options.output / "tags.png")
    say("wrote", options.output / "tags.png")
