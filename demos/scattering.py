"""Scatter a plane wave from an obstacle, and draw the field and its far-field pattern.

    mpirun -n 2 python demos/scattering.py
    mpirun -n 2 python demos/scattering.py my.geo --wavenumber 20 --hard hull --dtn rim

This is `python -m dolfinx_pwdg scatter` with defaults: a wavenumber of 35, --soft obstacle,
--dtn outer, and an obstacle with three lobes that is 11 wavelengths across.
"""

from pathlib import Path

from dolfinx_pwdg.command_line import conditions
from dolfinx_pwdg.command_line.console import Parser, plain_messages
from dolfinx_pwdg.command_line.scatter import add_flags, scatter


def command_line():
    parser = Parser(description=__doc__)
    add_flags(parser, default_mesh=Path(__file__).parents[1] / "meshes" / "scatterer.geo")
    parser.set_defaults(wavenumber=35.0)
    options = parser.parse_args()
    if not (conditions.given(options, opens=False) or options.index or options.density):
        options.soft = ["obstacle"]
    if not conditions.given(options, opens=True):
        options.dtn = ["outer"]
    return options


if __name__ == "__main__":
    with plain_messages():
        scatter(command_line())
