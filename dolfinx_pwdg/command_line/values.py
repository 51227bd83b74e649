"""Each of these functions parses one word of the command line into a value, for argparse."""

import cmath
from argparse import ArgumentTypeError
from types import EllipsisType

type Tag = int | str | EllipsisType


def tag(text: str) -> Tag:
    """Parse a group's number or name, or ``...`` for all that no other flag names."""
    return ... if text == "..." else int(text) if text.isdecimal() else text


def number(text: str) -> complex:
    """Parse a finite number, whose imaginary part may end in i or j."""
    try:
        value = complex(text[:-1] + "j" if text.endswith("i") else text)
    except ValueError:
        value = cmath.nan
    if not cmath.isfinite(value):
        raise ArgumentTypeError(f"{text!r} is no finite number, such as 1.5 or 2e-3")
    return value if value.imag else value.real


def real(text: str) -> float:
    """Parse a finite real number."""
    if (value := number(text)).imag:
        raise ArgumentTypeError(f"{text!r} is not real")
    return value.real


def positive(text: str) -> float:
    """Parse a finite number above zero."""
    if (value := real(text)) <= 0:
        raise ArgumentTypeError(f"{text!r} is not positive")
    return value


def tagged_number(text: str) -> tuple[Tag, complex]:
    """Parse ``TAG=NUMBER``, where the number is not zero."""
    name, value = _assignment(text, "TAG=NUMBER, such as core=1.5-0.1j")
    if number(value) == 0:
        raise ArgumentTypeError(f"the number in {text!r} may not be 0")
    return tag(name), number(value)


def parameter(text: str) -> tuple[str, float]:
    """Parse ``NAME=NUMBER``, which sets a variable of a script."""
    name, value = _assignment(text, "NAME=NUMBER, such as radius=0.5")
    return name, real(value)


def _assignment(text: str, form: str) -> tuple[str, str]:
    name, _, value = text.rpartition("=")
    if not name:
        raise ArgumentTypeError(f"{text!r} is not of the form {form}")
    return name, value
