"""This module holds the limits on sizes, beyond which a request is probably a mistake."""

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from dolfinx_pwdg.tools.errors import TooLargeError

VARIABLE = "DOLFINX_PWDG_LIMITS"
# docs/parallel.md says what each one bounds.
_DEFAULTS = {"wavelengths": 1e4, "modes": 2e4, "file_gb": 2.0, "memory_gb": math.inf}
_LIFTED: ContextVar[tuple[str, ...]] = ContextVar("lifted", default=())


@contextmanager
def lifted(name: str) -> Iterator[None]:
    """Suspend a limit within the block, for data that the library has made. Not collective."""
    token = _LIFTED.set((*_LIFTED.get(), name))
    try:
        yield
    finally:
        _LIFTED.reset(token)


def limit(name: str) -> float:
    """Return a limit from the environment variable, or else its default. Not collective."""
    limits = dict(_DEFAULTS)
    for setting in os.environ.get(VARIABLE, "").replace(",", " ").split():
        key, _, text = setting.partition("=")
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if key not in limits or not value > 0:
            raise ValueError(
                f"Cannot understand {setting!r} in {VARIABLE}. Give positive numbers to any of "
                f'{", ".join(limits)}, as in "modes=5e4,file_gb=10".'
            )
        limits[key] = value
    return math.inf if name in _LIFTED.get() else limits[name]


def require_within(name: str, value: float, finding: str, advice: str) -> None:
    """Raise `TooLargeError` if a value exceeds its limit. Not collective.

    Args:
        name: The name of the limit.
        value: The size that is requested.
        finding: The clause that opens the message and states that size.
        advice: A sentence that says how to reduce it.
    """
    if not value <= (most := limit(name)):
        raise TooLargeError(
            f"{finding}, and the limit is {most:,g}. {advice} If the size is meant, raise the "
            f'limit in the environment: {VARIABLE}="{name}={1.1 * value:.3g}".'
        )
