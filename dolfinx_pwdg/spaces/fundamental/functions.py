"""Outgoing waves from poles outside an element: Trefftz functions that may be singular nearby."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from dolfinx_pwdg.spaces.fundamental.hankel_kernel import add_sources, hankel_table
from dolfinx_pwdg.tools.arrays import Array, ranges

_NONE = np.zeros(0, dtype=complex)


@dataclass(frozen=True)
class FundamentalSolutions:
    """Functions that are sums of monopoles and dipoles; every attribute has one entry a pole.

    With ``d = x − position``, ``r = |d|`` and the outgoing Hankel functions H, a pole adds

        monopole × H₀(κr) + dipole × H₁(κr) axis·d / r

    to its function. The functions are numbered from 0, and their poles follow each other.
    """

    positions: Array
    axes: Array
    monopoles: Array
    dipoles: Array
    functions: Array

    @classmethod
    def single(
        cls, positions: Array, axes: Array, monopoles: Array | complex, dipoles: Array | complex
    ) -> "FundamentalSolutions":
        """One function for each pole."""
        arrays = np.broadcast_arrays(positions, axes, monopoles, dipoles)
        z, e, a, b = (array.astype(complex).ravel() for array in arrays)
        return cls(z, e, a, b, np.arange(len(z)))

    @classmethod
    def one_sided(
        cls,
        positions: Array,
        axes: Array,
        wavenumbers: Array | complex,
        depths: Array | float,
        i: complex,
    ) -> "FundamentalSolutions":
        """``H₀ ∓ iη H₁ cos θ``, which radiate along their axes to an outline at these depths.

        A layer of monopoles alone would resonate with the region behind it. Within a wavelength,
        ``η = κ × depth`` keeps the dipole from swamping the monopole; beyond that η is 1.
        """
        dipoles = -i * wavenumbers * np.minimum(1 / np.abs(wavenumbers), depths)
        return cls.single(positions, axes, 1, dipoles)

    @classmethod
    def join(cls, parts: Sequence["FundamentalSolutions"]) -> "FundamentalSolutions":
        """The functions of all parts, numbered in turn."""
        parts = [cls.single(_NONE, _NONE, 0, 0), *parts]
        firsts = np.cumsum([0, *(part.count for part in parts)])
        parts = [replace(p, functions=p.functions + n) for p, n in zip(parts, firsts, strict=False)]
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))

    @property
    def count(self) -> int:
        """The number of functions."""
        return int(self.functions[-1]) + 1 if len(self.functions) else 0

    def take(self, chosen: Array | slice) -> "FundamentalSolutions":
        """Some of the poles, in their order, with their functions numbered afresh."""
        some = FundamentalSolutions(*(getattr(self, field.name)[chosen] for field in fields(self)))
        return replace(some, functions=np.cumsum(np.diff(some.functions, prepend=-1) != 0) - 1)

    def between(self, first: int, stop: int) -> "FundamentalSolutions":
        """The functions from ``first`` up to ``stop``."""
        return self.take(slice(*np.searchsorted(self.functions, [first, stop])))

    def of(self, functions: Array) -> "FundamentalSolutions":
        """Some of the functions, which must be in rising order."""
        firsts, stops = np.searchsorted(self.functions, [functions, functions + 1])
        return self.take(firsts.repeat(stops - firsts) + ranges(stops - firsts))

    def summed(self, coefficients: Array) -> "FundamentalSolutions":
        """The one function that is their combination with these coefficients ``(count,)``."""
        weights = coefficients[self.functions]
        monopoles, dipoles = self.monopoles * weights, self.dipoles * weights
        return FundamentalSolutions(
            self.positions, self.axes, monopoles, dipoles, 0 * self.functions
        )

    def traces(
        self,
        wavenumber: complex,
        i: complex,
        points: Array,
        of_value: Array | complex = 1,
        of_derivative: Array | complex = 0,
        normals: Array = _NONE,
    ) -> Array:
        """``of_value × f + of_derivative × ∂n f`` at points ``(m,)``, in shape ``(m, count)``.

        ``i`` is the imaginary unit with the sign of the time convention.
        """
        weights = np.zeros((3, len(points)), dtype=complex)
        weights[0] = of_value
        if np.any(of_derivative):
            weights[1], weights[2] = of_derivative * normals.real, of_derivative * normals.imag

        # H⁽²⁾(z) is the conjugate of H⁽¹⁾ at the conjugate of z.
        def mirrored(values: Array | complex) -> Array:
            return np.array(np.conj(values) if i.imag > 0 else values, dtype=complex)

        k, weights = complex(mirrored(wavenumber)), mirrored(weights)
        out = np.zeros((self.count, len(points)), dtype=complex)
        # Poles in one place then follow each other, and share their Hankel functions.
        order = np.argsort(self.positions, kind="stable")
        add_sources(
            out,
            hankel_table(k / abs(k)),
            k,
            points,
            np.stack([weights.real, weights.imag], axis=1).reshape(6, -1),
            self.positions[order],
            mirrored(self.monopoles[order]),
            mirrored(self.dipoles[order]),
            self.axes[order],
            self.functions[order],
        )
        return (np.conjugate(out, out=out) if i.imag > 0 else out).T
