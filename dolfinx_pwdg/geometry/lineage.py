"""Telling whether two domains are meshes of the same region with the same tags."""

import uuid
from dataclasses import dataclass

import numpy as np

from dolfinx_pwdg.geometry.sides import Sides
from dolfinx_pwdg.tools.parallel import summed

# Mixing the bits: 2⁶⁴ over the golden ratio, and a shift. Saved fingerprints depend on both.
_MULTIPLIER, _SHIFT = np.uint64(0x9E3779B97F4A7C15), np.uint64(29)


@dataclass(frozen=True)
class Lineage:
    """What a domain shares with its refinements.

    Attributes:
        token: Unique to the first domain; empty in one that was loaded from a file.
        fingerprint: A checksum of the first domain, by which a loaded one is recognised.
    """

    token: str
    fingerprint: int

    @classmethod
    def begin(cls, sides: Sides) -> "Lineage":
        """The lineage of a new domain. Collective."""
        patch = sides.patch
        middles = sides.points(np.arange(sides.corners.size), np.array([0.5]))
        words = middles.astype(np.complex64).view(np.uint64).reshape(sides.corners.shape)
        for labels in (patch.side_labels, patch.cell_labels[:, None]):
            words = (words + labels.astype(np.uint64)) * _MULTIPLIER
            words ^= words >> _SHIFT
        # A sum does not depend on the order of the cells, or on their ranks.
        total = summed(sides.comm, words.sum(keepdims=True))
        return cls(sides.comm.bcast(uuid.uuid4().hex), int(total.item()))

    def matches(self, other: "Lineage") -> bool:
        """Whether both descend from one domain."""
        if self.token and other.token:
            return self.token == other.token
        return self.fingerprint == other.fingerprint
