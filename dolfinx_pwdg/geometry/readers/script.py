"""These functions run a ``.geo`` script to build its model, and suppress its output files."""

import os
import re
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from dolfinx_pwdg.geometry.readers.session import LibraryError
from dolfinx_pwdg.geometry.readers.text import name_in_utf8, with_unix_newlines, without_bom

# The patterns are possessive and accept the end of the text, so that even a damaged script is
# scanned in linear time.
_TOKENS = re.compile(
    rb"""
      (?P<comment> //[^\n]* | /\*.*?(?:\*/|\Z) )
    | (?P<output> \b(?:Save|Print|CreateDir)\b(?!\s*\.) (?:"[^"]*"|[^";])*+ ;? )
    | (?P<printf> \bPrintf\b (?:"[^"]*"|[^";])*+ ;? )
    | (?P<exit> \bExit\b [^;]*+ ;? )
    | (?P<mesh> \bMesh\s+[123]\s*; )
    | (?P<command> \b(?:System|SystemCall|NonBlockingSystemCall|OnelabRun)\b )
    | (?P<string> "[^"]*" | '[^'\n]*' )
    """,
    re.VERBOSE | re.DOTALL,
)
_PRINTF_PARTS = re.compile(rb'"[^"]*"|[()>]')


def script_text(path: Path) -> bytes:
    """Return the text of a script, with no byte-order mark and with Unix newlines."""
    return with_unix_newlines(without_bom(path.read_bytes()))


def runs_commands(text: bytes) -> bool:
    """Return whether a script starts other programs."""
    return any(token.lastgroup == "command" for token in _TOKENS.finditer(text))


def run_script(gmsh: Any, path: Path, text: bytes, *, until_meshing: bool = False) -> None:
    """Build a script's model in a new session, without its output and up to its ``Exit``.

    Paths resolve as when gmsh is started on the script in its folder, but no ``.opt`` file is run.
    """
    # gmsh takes names in UTF-8 only.
    name = Path(os.fsencode(path.absolute()).decode(errors="replace"))
    with TemporaryDirectory() as scratch:
        copy, gate = Path(scratch, name.name), Path(scratch, "gate")
        wait = b'pwdg_gate() = ListFromFile("%s"); ' % bytes(gate)
        copy.write_bytes(wait + _rewritten(text, Path(scratch), until_meshing) + b"\n")
        gmsh.logger.start()
        gmsh.model.setFileName(str(name))
        try:
            gmsh.parse_in(str(path.absolute().parent), str(copy), str(gate))
            gmsh.model.occ.synchronize()
            gmsh.model.geo.synchronize()
            # A file that is missing gets a mere warning, and the script may turn exceptions off.
            for message in gmsh.logger.get():
                if message.startswith(("Error", "Warning: Unable to open")):
                    raise LibraryError(message.partition(": ")[2])
        except LibraryError as error:
            reason = str(error).rstrip(".")
            raise ValueError(f"gmsh cannot run the script: {reason}. Correct it.") from None


def _rewritten(text: bytes, scratch: Path, until_meshing: bool) -> bytes:
    """Remove the statements that write files or end gmsh, keeping the line numbers.

    With ``until_meshing`` the script also stops at its first ``Mesh`` command.
    """
    # What Printf writes under a literal name goes to scratch, since the script may read it back.
    targets = {_target(t[0]) for t in _TOKENS.finditer(text) if t.lastgroup == "printf"}
    literals = [target for target in targets if re.fullmatch(rb'"[^"]*"', target)]
    moved = {
        target: b'"%s/%d%s"' % (bytes(scratch), j, os.path.splitext(target[1:-1])[1])
        for j, target in enumerate(literals)
    }

    def replacement(token: re.Match[bytes]) -> bytes:
        newlines = b"\n" * token[0].count(b"\n")
        match token.lastgroup:
            case "mesh" if until_meshing:
                return b"Abort;" + newlines
            case "exit":
                return b"Abort;" + newlines
            case "printf" if (target := _target(token[0])) in moved:
                return moved[target].join(token[0].rsplit(target, 1))
            case "string":
                return moved.get(token[0]) or name_in_utf8(token[0])
            case "mesh" | "command":
                return token[0]
            case _:
                return newlines or b" "

    return _TOKENS.sub(replacement, text)


def _target(printf: bytes) -> bytes:
    """Return the expression for the file that a ``Printf`` statement writes, or ``b""``."""
    depth = 0
    for part in _PRINTF_PARTS.finditer(printf):
        depth += (part[0] == b"(") - (part[0] == b")")
        if part[0] == b">" and depth == 0:
            return printf[part.start() :].strip(b">; \t\n")
    return b""
