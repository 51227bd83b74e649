"""The flags that put conditions on facet tags. A new one is a row of `FLAGS`."""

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
    """A kind of boundary.

    Attributes:
        condition: Makes the condition, from the flag's number if it takes one.
        meaning: For ``--help``.
        number: The letter of the number in ``TAG=NUMBER``; empty if tags stand alone.
        opens: Whether waves enter and leave through it.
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
# With no flag that opens, the outer facets that no flag names get this one.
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
    """Whether any flag for an open boundary is given, or any for a wall."""
    return any(getattr(options, name) for name, flag in FLAGS.items() if flag.opens == opens)


def listed(*, opens: bool) -> str:
    """The flags for open boundaries, or those for walls, in words."""
    *others, last = (f"--{name}" for name, flag in FLAGS.items() if flag.opens == opens)
    return f"{', '.join(others)} or {last}"


def boundary_of(options: Namespace) -> dict[Tag, Condition]:
    """The table of the conditions that the flags name.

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
    """The pairs as a table, in which no key may have come twice."""
    table: dict[Any, T] = {}
    for key, value in pairs:
        if key in table:
            name = "..." if key is ... else repr(key)
            raise ValueError(f"{name} takes one {what}, but is named twice. Leave one out.")
        table[key] = value
    return table
