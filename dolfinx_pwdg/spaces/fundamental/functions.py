"""This module defines the basis functions of the method of fundamental solutions.

They are outgoing waves from source points outside a subdomain. They solve the Helmholtz equation in
it exactly, and can follow a field that is singular close by.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from dolfinx_pwdg.spaces.fundamental.hankel_kernel import add_sources, hankel_table
from dolfinx_pwdg.tools.arrays import Array, ranges

_NONE = np.zeros(0, dtype=complex)


@dataclass(frozen=True)
class FundamentalSolutions:
    """A list of functions, each of which is a sum of monopoles and dipoles.

    With ``d = x − position``, ``r = abs(d)`` and the outgoing Hankel functions H, a source adds

        monopole × H₀(κr) + dipole × H₁(κr) axis·d / r

    to its function. Every attribute has one entry for each source.

    Attributes:
        positions: The source points.
        axes: The unit vectors along the dipoles.
        monopoles, dipoles: The two strengths.
        functions: The number of the function that each source belongs to. It rises from 0.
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
        """Return one function for each source. The arguments broadcast against each other."""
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
        """Return the combined sources ``H₀ ∓ iη H₁ cos θ``, which radiate mainly along their axes.

        A layer of monopoles alone would resonate with the region behind it. Within a wavelength,
        ``η = κ × depth`` keeps the dipole from swamping the monopole; beyond that η has modulus 1.

        Args:
            positions: The source points, ``(n,)``.
            axes: The unit vectors from which θ is measured.
            wavenumbers: κ at each source.
            depths: The distance from each source to the boundary that it faces.
            i: The imaginary unit, with the sign of the time convention.
        """
        dipoles = -i * wavenumbers * np.minimum(1 / np.abs(wavenumbers), depths)
        return cls.single(positions, axes, 1, dipoles)

    @classmethod
    def join(cls, parts: Sequence["FundamentalSolutions"]) -> "FundamentalSolutions":
        """Concatenate the functions of all parts, and number them in turn."""
        parts = [cls.single(_NONE, _NONE, 0, 0), *parts]
        firsts = np.cumsum([0, *(part.count for part in parts)])
        parts = [replace(p, functions=p.functions + n) for p, n in zip(parts, firsts, strict=False)]
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))

    @property
    def count(self) -> int:
        """The number of functions."""
        return int(self.functions[-1]) + 1 if len(self.functions) else 0

    def take(self, chosen: Array | slice) -> "FundamentalSolutions":
        """Return the chosen sources, in their order, with their functions numbered afresh."""
        some = FundamentalSolutions(*(getattr(self, field.name)[chosen] for field in fields(self)))
        return replace(some, functions=np.cumsum(np.diff(some.functions, prepend=-1) != 0) - 1)

    def between(self, first: int, stop: int) -> "FundamentalSolutions":
        """Return the functions whose numbers are in ``range(first, stop)``."""
        return self.take(slice(*np.searchsorted(self.functions, [first, stop])))

    def of(self, functions: Array) -> "FundamentalSolutions":
        """Return the functions that have these numbers, which must be in rising order."""
        firsts, stops = np.searchsorted(self.functions, [functions, functions + 1])
        return self.take(firsts.repeat(stops - firsts) + ranges(stops - firsts))

    def summed(self, coefficients: Array) -> "FundamentalSolutions":
        """Return the linear combination with these coefficients ``(count,)``, as one function."""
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
        """Return ``of_value × f + of_derivative × ∂n f`` for each function f, as ``(m, count)``.

        Args:
            wavenumber: κ.
            i: The imaginary unit, with the sign of the time convention.
            points: The points, ``(m,)``.
            of_value: A number, or one for each point.
            of_derivative: A number, or one for each point.
            normals: The direction n at each point. It is needed only for a derivative.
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
        # Sorted sources that share a position follow each other, and share their Hankel functions.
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
