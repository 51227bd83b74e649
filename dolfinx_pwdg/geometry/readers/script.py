"""Runs a ``.geo`` script for the model that it builds."""

import re
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from dolfinx_pwdg.geometry.readers.session import GmshError
from dolfinx_pwdg.geometry.readers.text import name_in_utf8, with_unix_newlines, without_bom

_TOKENS = re.compile(
    rb"""
      (?P<comment> //[^\n]* | /\*.*?\*/ )
    | (?P<output> \b(?:Save|Print)\b(?!\s*\.) (?:"[^"]*"|[^";])* ; )
    | (?P<exit> \bExit\b [^;]* ; )
    | (?P<opener> \b(?:Include|Merge)\b | \bShapeFromFile\s*(?P<bracket>\() )
      (?P<file> (?:"[^"]*"|[^";])*? ) (?= (?(bracket)\)\s*) ; )
    | (?P<folder> \bCurrentDir(?:ectory)?\b )
    | (?P<string> "[^"]*" )
    """,
    re.VERBOSE | re.DOTALL,
)


def run_script(gmsh: Any, path: Path) -> None:
    """Build the model of a script in a new session, without its output and up to its ``Exit``."""
    with TemporaryDirectory() as folder:
        # gmsh runs a copy, which also keeps it from an .opt file that lies beside the script.
        copy = Path(folder, "script.geo")
        copy.write_bytes(_rewritten(path))
        gmsh.logger.start()
        try:
            gmsh.merge(str(copy))
            # A file that is missing gets a mere warning, and the script may turn exceptions off.
            for message in gmsh.logger.get():
                if message.startswith(("Error", "Warning: Unable to open")):
                    raise GmshError(message.partition(": ")[2])
        except GmshError as error:
            reason = str(error).replace(str(copy), path.name).rstrip(".")
            raise ValueError(f"gmsh cannot run the script: {reason}. Correct it.") from None


def _rewritten(path: Path) -> bytes:
    """The script as it must be to run from another folder; its lines keep their numbers."""
    folder = bytes(path.absolute().parent) + b"/"

    def replacement(token: re.Match[bytes]) -> bytes:
        newlines = b"\n" * token[0].count(b"\n")
        match token.lastgroup:
            case "exit":
                return b"Abort;" + newlines
            case "file":
                # The name may be computed. If it proves absolute, the folder is taken off again.
                name = b'StrCat("%s", %s)' % (folder, _TOKENS.sub(replacement, token["file"]))
                return b'%s StrReplace(%s, "%s/", "/")' % (token["opener"], name, folder)
            case "folder":
                return b'"%s"' % folder
            case "string":
                return name_in_utf8(token[0])
            case _:
                return newlines or b" "

    return _TOKENS.sub(replacement, with_unix_newlines(without_bom(path.read_bytes()))) + b"\n"
