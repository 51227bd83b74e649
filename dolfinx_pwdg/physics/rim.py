"""Finding the circle of a DtN boundary."""

import numpy as np

from dolfinx_pwdg.arrays import Array
from dolfinx_pwdg.geometry.curves import Circle
from dolfinx_pwdg.geometry.domain import Domain, with_circle
from dolfinx_pwdg.parallel import summed
from dolfinx_pwdg.userdata import where

# Vertices may miss the circle by the rounding of a mesh file, relative to its radius.
VERTEX_MISS = 1e-5
_EXACT = 1e-13
_CURE = "DtN needs one full circle round the whole mesh; on other shapes use Absorbing()."


def exact_circle(domain: Domain, mask: Array) -> tuple[Domain, complex, float]:
    """The domain with the masked sides made exact arcs, and their circle's centre and radius."""
    comm, sides = domain.comm, domain.sides
    along = sides.points(np.flatnonzero(mask), np.linspace(0, 1, 7))
    # Sorted, so that the fit does not depend on the partition.
    vertices = np.sort(np.concatenate(comm.allgather(along[:, 0])))
    center, radius = fit_circle(vertices)
    misses = np.abs(np.abs(vertices - center) / radius - 1)
    if len(vertices) < 3 or not misses.max() < VERTEX_MISS:
        raise ValueError(
            f"The DtN boundary is not a circle: its vertex at {where(vertices[misses.argmax()])} "
            f"misses the best one by {misses.max():.1e} of the radius. {_CURE}"
        )
    arcs = np.angle((along[:, 1:] - center) / (along[:, :-1] - center)).sum(axis=1)
    turns, backwards = summed(comm, np.array([arcs.sum() / (2 * np.pi), (arcs < 0).sum()]))
    if backwards or abs(turns - 1) > 1e-6:
        raise ValueError(
            f"The DtN boundary is not a full circle with the mesh inside: it goes {turns:.3g} "
            f"times round the mesh. {_CURE}"
        )
    misses = np.abs(np.abs(along - center) / radius - 1).max(axis=1)
    curved = sides.curve[mask] >= 0
    # High-order facets come closer to their arc than its chord does; other curves need not.
    if comm.allreduce(int((curved & (misses > VERTEX_MISS + arcs**2 / 80)).sum())):
        raise ValueError(f"The DtN boundary follows a curve that is not a circle. {_CURE}")
    if comm.allreduce(int((misses > _EXACT * (1 + abs(center) / radius)).sum())):
        domain = with_circle(domain, mask, Circle((center.real, center.imag), radius))
    return domain, center, radius


def fit_circle(points: Array) -> tuple[complex, float]:
    """The circle ``|z|² = 2 Re(conj(c) z) + d`` of least squares."""
    mean = points.mean()
    scale = np.abs(points - mean).max() or 1.0
    z = (points - mean) / scale
    (x, y, _), *_ = np.linalg.lstsq(np.c_[2 * z.real, 2 * z.imag, np.ones(len(z))], np.abs(z) ** 2)
    center = complex(mean + scale * (x + 1j * y))
    return center, float(np.abs(points - center).mean()) or 1.0
