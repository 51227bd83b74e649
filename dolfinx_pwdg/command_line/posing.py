"""This module holds the flags that describe a scattering problem, and builds that problem."""

import math
from argparse import ArgumentParser, Namespace

from dolfinx_pwdg.command_line import conditions, values
from dolfinx_pwdg.command_line.mesh import tags_in
from dolfinx_pwdg.geometry.domain import Domain
from dolfinx_pwdg.physics.sources import PlaneWave, PointSource, Source
from dolfinx_pwdg.problem.helmholtz import Helmholtz
from dolfinx_pwdg.tools.parallel import count


def add_flags(parser: ArgumentParser) -> None:
    """Add the flags for the incident wave, the boundaries and the materials."""
    wave = parser.add_argument_group("the wave", "Lengths are in the unit of the mesh.")
    size = wave.add_mutually_exclusive_group()
    size.add_argument("--wavenumber", type=values.number, metavar="K", help="2π / wavelength")
    size.add_argument("--wavelength", type=values.positive, metavar="L", help="instead of K")
    size.add_argument("--frequency", type=values.positive, metavar="F", help="in Hz, with --speed")
    wave.add_argument("--speed", type=values.positive, metavar="C", help="343 m/s for sound in air")
    source = wave.add_mutually_exclusive_group()
    source.add_argument(
        "--towards",
        "--angle",
        type=values.real,
        default=0.0,
        metavar="DEGREES",
        help="where the plane wave travels, anticlockwise from +x (default: 0)",
    )
    source.add_argument(
        "--point-source",
        type=values.real,
        nargs=2,
        metavar=("X", "Y"),
        help="a source of unit strength there, and no plane wave",
    )
    wave.add_argument(
        "--convention",
        choices=["+iwt", "-iwt"],
        default="+iwt",
        help="the time dependence; loss is Im N < 0 under +iwt (the default), > 0 under -iwt",
    )
    conditions.add_flags(parser)
    materials = parser.add_argument_group(
        "materials",
        "A TAG is the name or number of a physical surface. Numbers may be complex,\n"
        "as in 1.5-0.1j, and are 1 wherever no flag gives them.",
    )
    for flag, letter, meaning in [
        ("--index", "N", "the refractive index: the wavenumber there is N × K"),
        ("--density", "R", "the density; for light, μ if E is along z and ε if H is"),
    ]:
        materials.add_argument(
            flag,
            type=values.tagged_number,
            metavar=f"TAG={letter}",
            nargs="+",
            action="extend",
            default=[],
            help=meaning,
        )


def pose(domain: Domain, options: Namespace) -> Helmholtz:
    """Return the problem that the flags describe. Collective.

    Raises:
        ValueError: If the flags leave something out, in which case the message lists the tags, or
            if they do not fit the mesh.
    """
    tags = (
        f"The facet tags are {tags_in(domain.facet_groups)}; "
        f"the cell tags are {tags_in(domain.cell_groups)}."
    )
    walls = conditions.listed(opens=False)
    described = options.index or options.density or conditions.given(options, opens=False)
    if not (described or options.point_source):
        raise ValueError(
            f"Nothing scatters the wave: name a wall with {walls}, or a material with --index. "
            + tags
        )
    k, boundary = _wavenumber(options), conditions.boundary_of(options)
    indices = conditions.table_of(options.index, "index")
    densities = conditions.table_of(options.density, "density")
    # An unknown tag is refused here, where it cannot be blamed on the default below.
    for tag in {*indices, *densities} - {...}:
        domain.cells_in(tag)
    unnamed = domain.sides.neighbour_rank < 0
    for tag in boundary:
        unnamed &= False if tag is ... else ~domain.sides_in(tag)

    def problem() -> Helmholtz:
        return Helmholtz(
            domain,
            {...: k} | {tag: index * k for tag, index in indices.items()} if indices else k,
            boundary,
            density={...: 1.0} | densities if densities else 1.0,
            source=_source(options),
            convention=options.convention,
        )

    radiation_flags = conditions.listed(opens=True)
    if not count(domain.comm, unnamed):
        if not (conditions.given(options, opens=True) or options.point_source):
            raise ValueError(
                f"The plane wave has no way in: name a boundary with {radiation_flags}. {tags}"
            )
        return problem()
    advice = f"Name each wall with {walls}, and the open boundary with {radiation_flags}. {tags}"
    if conditions.given(options, opens=True):
        raise ValueError(f"Some outer facets have no condition. {advice} ... stands for the rest.")
    boundary[...] = conditions.FLAGS[conditions.DEFAULT].condition()
    try:
        return problem()
    except ValueError as error:
        default = f"The outer facets that no flag names were given --{conditions.DEFAULT}."
        raise ValueError(f"{error} {default} {advice}") from None


def _wavenumber(options: Namespace) -> complex:
    if (options.frequency is None) != (options.speed is None):
        raise ValueError("--frequency and --speed go together, as in --frequency 500 --speed 343.")
    if options.frequency:
        return 2 * math.pi * options.frequency / options.speed
    if options.wavelength:
        return 2 * math.pi / options.wavelength
    if options.wavenumber is None:
        raise ValueError("Give --wavenumber, --wavelength, or --frequency with --speed.")
    return options.wavenumber


def _source(options: Namespace) -> Source:
    if options.point_source:
        return PointSource(tuple(options.point_source))
    return PlaneWave(math.radians(options.towards))
