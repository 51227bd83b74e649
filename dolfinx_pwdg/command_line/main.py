"""This module parses the command line, and runs the command that it names."""

from collections.abc import Sequence

from dolfinx_pwdg.command_line import mesh, scatter
from dolfinx_pwdg.command_line.console import Parser, plain_messages
from dolfinx_pwdg.tools.progress_bar import VARIABLE

_PROGRAM = "python -m dolfinx_pwdg"
_EXAMPLES = f"""examples:
  {_PROGRAM} scatter body.geo --wavenumber 40 --hard hull
  {_PROGRAM} scatter body.geo --frequency 2000 --speed 343 --impedance hull=2-1j
  mpirun -n 4 {_PROGRAM} scatter fibre.geo --wavelength 0.6 --index core=1.46

Long work shows a progress bar on a terminal, unless {VARIABLE}=0 is set.
"""


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command, by default that of this process. Collective.

    Raises:
        SystemExit: With the status 2 for bad flags, and 1 for a job that is refused or fails.
    """
    parser = Parser(
        prog=_PROGRAM, description="Solve the 2D Helmholtz equation on a mesh.", epilog=_EXAMPLES
    )
    commands = parser.add_subparsers(title="commands", metavar="{scatter,tags}", required=True)
    for name, summary, add_flags, job, epilog in [
        (
            "scatter",
            "scatter a wave, and write its field and far field",
            scatter.add_flags,
            scatter.scatter,
            _EXAMPLES,
        ),
        ("tags", "print the tags of a mesh, and draw them", mesh.add_flags, mesh.show_tags, None),
    ]:
        command = commands.add_parser(
            name,
            prog=f"{_PROGRAM} {name}",
            help=summary,
            description=f"{summary.capitalize()}.",
            usage="%(prog)s mesh [flags]",
            epilog=epilog,
        )
        add_flags(command)
        command.set_defaults(job=job)
    options = parser.parse_args(arguments)
    with plain_messages():
        options.job(options)
