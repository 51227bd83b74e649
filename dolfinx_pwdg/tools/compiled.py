"""This module compiles, with numba, the few loops that NumPy cannot do quickly."""

import inspect
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache, cached_property, update_wrapper
from pathlib import Path
from typing import Any

import numba
import numpy as np
from llvmlite import binding
from numba.extending import typeof_impl

# Fused multiply-adds and reciprocals are allowed; reordering sums, and assuming no NaN, are not.
_OPTIONS: dict[str, Any] = {"fastmath": {"contract", "arcp"}, "error_model": "numpy", "nogil": True}
_DTYPES = {"int": np.int64, "float": np.float64, "complex": np.complex128}


def compiled[F: Callable[..., Any]](*parameters: str) -> Callable[[F], F]:
    """Compile a function for one signature at its first call, and cache the code on disk.

    Args:
        parameters: The type of each parameter, such as ``"float"``, ``"int[:]"`` or
            ``"out complex[:, :]"``. An array that the function writes to is marked ``out``, and
            must have exactly that type and C order. Every other argument is converted if need be.
    """

    def decorate(function: Any) -> Any:
        as_python = numba.config.DISABLE_JIT  # type: ignore[attr-defined]
        return function if as_python else CompiledFunction(function, parameters)

    return decorate


class CompiledFunction:
    """A function decorated by `compiled`, which Python and compiled functions can both call."""

    def __init__(self, function: Any, parameters: tuple[str, ...]) -> None:
        if len(parameters) != function.__code__.co_argcount:
            raise TypeError(f"compiled needs one type for each parameter of {function.__name__}.")
        update_wrapper(self, function)
        self._function = function
        self._signature, self._conversions = zip(*map(_parsed, parameters), strict=True)

    def __call__(self, *arguments: Any) -> Any:
        """Convert the arguments that are only read, and run the machine code."""
        pairs = zip(self._conversions, arguments, strict=True)
        return self.dispatcher(*[convert(argument) for convert, argument in pairs])

    @cached_property
    def dispatcher(self) -> Any:
        """The numba dispatcher of the function, which refuses any other signature."""
        dispatcher = self._with_cache() or numba.njit(**_OPTIONS)(self._function)
        dispatcher.compile(self._signature)
        dispatcher.disable_compile()
        return dispatcher

    def _with_cache(self) -> Any:
        """Return a dispatcher loaded from disk or saved there, or None if the cache is unusable."""
        function = self._function
        try:
            # numba numbers the files of a function, and writes their index first. So after a race
            # or a failed write the index may point to other code, unless that has another name.
            source = Path(inspect.getfile(function)).read_bytes()
            build = repr((self._signature, numba.__version__, processor())).encode()
            function.__qualname__ = f"{function.__name__}_{zlib.crc32(source + build):08x}"
            dispatcher = numba.njit(cache=True, **_OPTIONS)(function)
        except (OSError, RuntimeError):  # There is no source file, or no folder to write to.
            return None
        # A damaged file can raise anything, and a fault of the function itself will come again.
        with suppress(Exception):
            dispatcher.compile(self._signature)
        if not dispatcher.signatures:
            with suppress(Exception):
                dispatcher.recompile()  # This empties the index.
                dispatcher.compile(self._signature)
        # If only the saving failed, as on a full disk, the code is there.
        return dispatcher if dispatcher.signatures else None


@typeof_impl.register(CompiledFunction)
def _type_in_compiled_code(function: CompiledFunction, _: Any) -> Any:
    return numba.typeof(function.dispatcher)  # type: ignore[no-untyped-call]


def _parsed(parameter: str) -> tuple[Any, Callable[[Any], Any]]:
    """Return a parameter's type in numba, and the function that converts an argument to it."""
    dtype = _DTYPES[parameter.removeprefix("out ").partition("[")[0]]
    scalar, written = numba.from_dtype(np.dtype(dtype)), parameter.startswith("out ")
    if not (axes := parameter.count(":")):
        return scalar, dtype
    array = numba.types.Array(scalar, axes, "C", readonly=not written)
    return array, (lambda a: a) if written else (lambda a: np.ascontiguousarray(a, dtype))


@cache
def processor() -> int:
    """Return a checksum of this processor's model and features, on which machine code depends."""
    features = ""
    with suppress(RuntimeError):  # LLVM cannot list them on every system.
        features = binding.get_host_cpu_features().flatten()
    return zlib.crc32(f"{binding.get_host_cpu_name()} {features}".encode())
