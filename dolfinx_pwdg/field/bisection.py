"""This module integrates over sides and cells by adaptive bisection, for singular integrands."""

from collections.abc import Callable

import numpy as np

from dolfinx_pwdg.tools.arrays import Array

# A rule maps items ``(n,)`` and a box in each, ``(n, axes, 2)``, to the integrals ``(n,)``.
type Rule = Callable[[Array, Array], Array]

# A box is not halved below this width, at which its Gauss points are a few roundoffs apart.
_NARROWEST = 256 * np.finfo(float).eps


def integrate_by_bisection(
    rule: Rule, items: Array, axes: int, wholes: Array, allowed: float
) -> float:
    """Return the sum of the integrals over ``[0, 1]^axes`` of some items. Not collective.

    Each box is halved along each axis in turn. If that changes its integral by more than
    ``allowed``, the box is replaced by the two halves that changed it most.

    Args:
        rule: A fixed quadrature rule for any box.
        items: The indices of the sides or cells, ``(n,)``.
        axes: 1 for sides, and 2 for cells.
        wholes: The rule's integral over the whole of each item, ``(n,)``.
        allowed: The absolute tolerance for one box.
    """
    boxes, total = np.tile([0.0, 1.0], (len(items), axes, 1)), 0.0
    # Boxes that multiply without end are chasing roundoff, so their number is bounded.
    most = 4096 * len(items)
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
