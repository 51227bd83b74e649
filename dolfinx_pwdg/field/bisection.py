"""Integrals over sides and cells whose integrand may be singular, by bisecting where it is."""

from collections.abc import Callable

import numpy as np

from dolfinx_pwdg.tools.arrays import Array

# From items ``(n,)`` and a box in each, ``(n, axes, 2)``, to a fixed rule's integrals ``(n,)``.
type Rule = Callable[[Array, Array], Array]

# The points of a narrower box would be told apart by rounding alone.
_NARROWEST = 2.0**-44
# If the boxes multiply beyond this many for each item, it is roundoff that they are chasing.
_MOST_BOXES = 4096


def integrate_by_bisection(
    rule: Rule, items: Array, axes: int, wholes: Array, allowed: float
) -> float:
    """The sum of the integrals over ``[0, 1]^axes``, which the rule puts at ``wholes``.

    A box is halved along each axis in turn. If that changes its integral by more than ``allowed``,
    the halves that changed it most are treated likewise. Not collective.
    """
    boxes, total = np.tile([0.0, 1.0], (len(items), axes, 1)), 0.0
    most = _MOST_BOXES * len(items)
    while len(items):
        halves = np.tile(boxes[:, None, None], (1, axes, 2, 1, 1))
        for axis in range(axes):
            halves[:, axis, 0, axis, 1] = halves[:, axis, 1, axis, 0] = boxes[:, axis].mean(axis=1)
        parts = rule(items.repeat(2 * axes), halves.reshape(-1, axes, 2)).reshape(-1, axes, 2)
        changes = parts.sum(axis=2) - wholes[:, None]
        sizes = np.abs(changes) * (np.diff(boxes)[..., 0] > _NARROWEST)
        unsettled = (sizes.max(axis=1) > allowed) & (len(items) < most)
        total += float((wholes + changes.sum(axis=1))[~unsettled].sum())
        worst = np.flatnonzero(unsettled), sizes[unsettled].argmax(axis=1)
        items, wholes = items[unsettled].repeat(2), parts[worst].ravel()
        boxes = halves[worst].reshape(-1, axes, 2)
    return total
