"""These flags put boundary conditions on facet tags. Each flag is one row of `FLAGS`."""

from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from typing import Any, NamedTuple

from dolfinx_pwdg.command_line import values
from dolfinx_pwdg.command_line.values import Tag
from dolfinx_pwdg.physics.conditions import (
    PML,
    Absorbing,
    Condition,
    Dirichlet,
    DtN,
    Impedance,
    Neumann,
)


class Flag(NamedTuple):
    """A command-line flag for one kind of boundary condition.

    Attributes:
        condition: A function that makes the condition, from the flag's number if it takes one.
        meaning: The description that ``--help`` shows.
        number: The letter for the number in ``TAG=NUMBER``, or empty if the flag takes tags alone.
        opens: Whether it is a radiation boundary, through which waves enter and leave.
    """

    condition: Callable[..., Condition]
    meaning: str
    number: str = ""
    opens: bool = False


FLAGS = {
    "soft": Flag(Dirichlet, "sound-soft, u = 0; a conductor, if E is along z"),
    "hard": Flag(Neumann, "sound-hard, ∂n u = 0; a conductor, if H is along z"),
    "impedance": Flag(
        lambda z: Impedance(admittance=1 / z),
        "a wall of impedance Z, in units of ρc of the medium beside it",
        number="Z",
    ),
    "dtn": Flag(DtN, "an open circle, or a half circle over hard or soft ground", opens=True),
    "pml": Flag(PML, "an open boundary of any convex shape", opens=True),
    "absorbing": Flag(Absorbing, "an open boundary of any shape; it reflects a little", opens=True),
}
# Unless some flag names a radiation boundary, the outer facets that no flag names get this flag.
DEFAULT = "dtn"


def add_flags(parser: ArgumentParser) -> None:
    """Add a flag for each kind of boundary."""
    group = parser.add_argument_group(
        "boundaries",
        "A TAG is the name or number of a physical curve, or ... for all other outer\n"
        f"facets. Unless a flag names an open boundary, those get --{DEFAULT}.",
    )
    for name, flag in FLAGS.items():
        group.add_argument(
            f"--{name}",
            type=values.tagged_number if flag.number else values.tag,
            metavar=f"TAG={flag.number}" if flag.number else "TAG",
            nargs="+",
            action="extend",
            default=[],
            help=flag.meaning,
        )


def given(options: Namespace, *, opens: bool) -> bool:
    """Return whether any flag for a radiation boundary (``opens``), or for a wall, is given."""
    return any(getattr(options, name) for name, flag in FLAGS.items() if flag.opens == opens)


def listed(*, opens: bool) -> str:
    """List for a message the flags for radiation boundaries (``opens``), or those for walls."""
    *others, last = (f"--{name}" for name, flag in FLAGS.items() if flag.opens == opens)
    return f"{', '.join(others)} or {last}"


def boundary_of(options: Namespace) -> dict[Tag, Condition]:
    """Return the table ``{facet tag: condition}`` that the flags describe.

    Raises:
        ValueError: If a tag is named twice.
    """
    pairs = []
    for name, flag in FLAGS.items():
        for item in getattr(options, name):
            tag, *numbers = item if flag.number else [item]
            pairs.append((tag, flag.condition(*numbers)))
    return table_of(pairs, "condition")


def table_of[T](pairs: list[tuple[Any, T]], what: str) -> dict[Any, T]:
    """Return the pairs as a dictionary, refusing a repeated key; ``what`` names the values."""
    table: dict[Any, T] = {}
    for key, value in pairs:
        if key in table:
            name = "..." if key is ... else repr(key)
            raise ValueError(f"{name} takes one {what}, but is named twice. Leave one out.")
        table[key] = value
    return table
