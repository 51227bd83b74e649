"""`Groups` records the physical groups of a mesh, which may overlap and may have names."""

from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

import numpy as np

from dolfinx_pwdg.tools.arrays import Array


@dataclass
class Groups:
    """The physical groups of the cells, or of the facets.

    A cell or facet may be in several groups, so it carries one integer *label* that stands for its
    whole set of groups.

    Attributes:
        kind: ``"cell"`` or ``"facet"``.
        sets: The group numbers for which each label stands. Label 0 stands for none.
        names: Pairs of a name and a group number.
        unusable: The numbers of the groups that have lines on no side of any cell.
    """

    kind: str
    sets: list[list[int]] = field(default_factory=lambda: [[]])
    names: list[tuple[str, int]] = field(default_factory=list)
    unusable: list[int] = field(default_factory=list)

    def relabelled(self, labels: Array, numbers: frozenset[int]) -> Array:
        """Return the labels that result from adding the groups ``numbers`` to each label.

        A set of groups that has no label yet is appended to `sets`.
        """
        distinct, index = np.unique(labels, return_inverse=True)
        joined = [sorted(numbers.union(self.sets[label])) for label in distinct]
        self.sets += [new for j, new in enumerate(joined) if new not in self.sets + joined[:j]]
        return np.array([self.sets.index(new) for new in joined], dtype=np.int64)[index]

    def members(self, labels: Array, tag: Any) -> Array:
        """Mark the labels that belong to the group whose name or number is ``tag``."""
        known = {number for numbers in self.sets for number in numbers} | set(self.unusable)
        if isinstance(tag, Integral) and not isinstance(tag, bool):
            numbers = {int(tag)} & known
        else:
            numbers = {number for name, number in self.names if name == tag} & known
        if not numbers:
            listed = ", ".join(map(self.describe, sorted(known)))
            advice = f"The {self.kind} tags are {listed}."
            if not known:
                advice = "The mesh has none: add physical groups, or give one value for all."
            raise ValueError(f"Unknown {self.kind} tag {tag!r}. {advice}")
        if numbers & set(self.unusable):
            raise ValueError(
                f"The group {tag!r} cannot be used: some of its lines lie on no cell. Embed its "
                "curves in a surface, and put that surface in a physical group."
            )
        return np.array([bool(numbers.intersection(own)) for own in self.sets])[labels]

    def describe(self, number: int) -> str:
        """Return a group's names and number as messages show them, such as ``'wall' (3)``."""
        names = [repr(name) for name, own in self.names if own == number]
        return f"{' or '.join(names)} ({number})" if names else str(number)
