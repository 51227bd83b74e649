"""A `Lineage` tells whether two domains are refinements of the same tagged mesh."""

import uuid
from dataclasses import dataclass

import numpy as np

from dolfinx_pwdg.geometry.sides import Sides
from dolfinx_pwdg.tools.parallel import summed

# The hash multiplies by 2⁶⁴ over the golden ratio. Saved fingerprints depend on the value.
_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)
# The hash then folds its high bits down by this shift. Saved fingerprints depend on it too.
_SHIFT = np.uint64(29)


@dataclass(frozen=True)
class Lineage:
    """The identity that a domain shares with all of its refinements.

    Attributes:
        token: A string unique to the original domain. It is empty in a domain loaded from a file.
        fingerprint: A checksum of the original domain, by which a loaded domain is recognised.
    """

    token: str
    fingerprint: int

    @classmethod
    def begin(cls, sides: Sides) -> "Lineage":
        """Return a new lineage, whose fingerprint hashes side midpoints and labels. Collective."""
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
        """Return whether both lineages descend from the same original domain."""
        if self.token and other.token:
            return self.token == other.token
        return self.fingerprint == other.fingerprint
