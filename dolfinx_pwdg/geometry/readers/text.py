"""These functions normalise the text of a user's file, however an editor has encoded it."""

import codecs
import warnings


def without_bom(data: bytes) -> bytes:
    """Drop a byte-order mark, and turn the UTF-16 or UTF-32 that it announces into UTF-8."""
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return data.decode("utf-32").encode()
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16").encode()
    return data.removeprefix(codecs.BOM_UTF8)


def with_unix_newlines(data: bytes) -> bytes:
    """End every line with a line feed alone."""
    return data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def name_in_utf8(name: bytes) -> bytes:
    """Return a name in UTF-8. One that is not valid UTF-8 is read as cp1252, with a warning."""
    try:
        name.decode()
    except UnicodeDecodeError:
        guess = name.decode("cp1252", errors="replace")
        warnings.warn(
            f"The name {guess} is not UTF-8, and was read as Windows-1252. If that is wrong, save "
            "the file as UTF-8, or use the group's number.",
            stacklevel=1,
        )
        return guess.encode()
    return name
