"""These functions override the variables of a ``.geo`` script. None is collective."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from tempfile import NamedTemporaryFile

from dolfinx_pwdg.geometry.readers.script import script_text

_COMMENTS_AND_STRINGS = re.compile(rb'//[^\n]*|/\*.*?(?:\*/|\Z)|"[^"]*"', re.DOTALL)
# This matches `name = value;`, but not an option such as `Mesh.Algorithm = 6;`.
_ASSIGNMENT = re.compile(rb"(?<![\w.])([A-Za-z_]\w*)\s*=(?!=)([^;]*)")
# `DefineConstant` and `If (!Exists(name))` give a default, which yields to an earlier value.
_DEFINE_CONSTANT = re.compile(rb"\bDefineConstant\s*\[[^;]*")
_DEFINED = re.compile(rb"[\[,]\s*([A-Za-z_]\w*)\s*=(?!=)")
_IF_MISSING = re.compile(rb"\bIf\s*\(\s*!\s*Exists\s*\(\s*(\w+)\s*\)")


def with_values(text: bytes, parameters: Mapping[str, float]) -> bytes:
    """Return the script with its variables set to these values, keeping the line numbers.

    Raises:
        ValueError: If a name has no default and is not assigned exactly once, since the script
            would then ignore the value or overwrite it.
    """
    code = _COMMENTS_AND_STRINGS.sub(_blank, text)
    defaults = {n for block in _DEFINE_CONSTANT.findall(code) for n in _DEFINED.findall(block)}
    guarded = set(_IF_MISSING.findall(code))
    assigned: dict[bytes, list[tuple[int, int]]] = {name: [] for name in defaults}
    for match in _ASSIGNMENT.finditer(_DEFINE_CONSTANT.sub(_blank, code)):
        assigned.setdefault(match[1], []).append(match.span(2))
    settable = [name for name, spans in assigned.items() if len(spans) == (name not in defaults)]

    edits = []
    for name, value in parameters.items():
        key, digits = name.encode(), repr(value).encode()
        if key not in settable:
            cause = "assigns it more than once" if key in assigned else "has no such variable"
            names = b", ".join(settable).decode() or "none"
            raise ValueError(f"Cannot set {name}: the script {cause}. It lets you set {names}.")
        if key in defaults | guarded:
            edits.append((0, 0, b"%s = %s; " % (key, digits)))
        else:
            [(start, end)] = assigned[key]
            edits.append((start, end, digits + b"\n" * text.count(b"\n", start, end)))
    for start, end, new in sorted(edits, reverse=True):
        text = text[:start] + new + text[end:]
    return text


def _blank(match: re.Match[bytes]) -> bytes:
    return b" " * len(match[0])


@contextmanager
def edited_copy(script: Path, parameters: Mapping[str, float]) -> Iterator[Path]:
    """Yield a temporary copy of a script with these values.

    The copy lies beside the original if that folder is writable, so that included files are found.
    """
    if script.suffix.lower() != ".geo":
        raise ValueError(f"--set is for a .geo script, which {script} is not. Leave it out.")
    text = with_values(script_text(script), parameters)
    try:
        copy = NamedTemporaryFile(prefix=".", suffix=".geo", dir=script.parent)  # noqa: SIM115
    except OSError:  # The folder is read-only. A script that includes nothing runs anywhere.
        copy = NamedTemporaryFile(suffix=".geo")  # noqa: SIM115
    with copy:
        copy.write(text)
        copy.flush()
        yield Path(copy.name)
