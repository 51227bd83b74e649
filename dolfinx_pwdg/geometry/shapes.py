"""This module builds the domains that need no mesh generator."""

from dataclasses import replace

import numpy as np
from mpi4py import MPI

from dolfinx_pwdg.geometry.curve_table import CurveTable
from dolfinx_pwdg.geometry.domain import Domain, build_domain
from dolfinx_pwdg.geometry.groups import Groups
from dolfinx_pwdg.geometry.patch import Patch
from dolfinx_pwdg.geometry.readers import TaggedPatch
from dolfinx_pwdg.tools.userdata import finite_real, whole_number


def annulus(
    inner: float, outer: float, sectors: int, layers: int = 1, comm: MPI.Comm = MPI.COMM_WORLD
) -> Domain:
    """Return the ring ``inner < r < outer`` in exact sectors, the first starting at angle 0.

    Its circles have the tags ``"inner"`` (1) and ``"outer"`` (2). Collective.

    Args:
        inner: The inner radius.
        outer: The outer radius.
        sectors: The number of cells round the ring, at least 3.
        layers: The number of cells across the ring, which have equal thickness.
        comm: The ranks that share the domain.

    Returns:
        A domain of ``sectors × layers`` curved quadrilaterals.

    Raises:
        ValueError: Unless ``0 < inner < outer`` and the counts are large enough integers.

    Examples:
        >>> pw.annulus(0.5, 1.0, sectors=8, layers=2).mesh.topology.index_map(2).size_global
        16
    """
    if not 0 < finite_real(inner, "The inner radius") < finite_real(outer, "The outer radius"):
        raise ValueError(f"An annulus needs 0 < inner < outer, not {inner} and {outer}.")
    radii = np.linspace(inner, outer, whole_number(layers, "The number of layers", 1) + 1)
    sectors = whole_number(sectors, "The number of sectors", 3)

    def cells() -> TaggedPatch:
        layer, sector = np.divmod(np.arange(layers * sectors)[:, None], sectors)
        ring, ray = layer + np.array([0, 1, 1, 0]), sector + np.array([0, 0, 1, 1])
        corners = radii[ring] * np.exp(2j * np.pi * (ray % sectors) / sectors)
        arcs = np.array([False, True, False, True])
        patch = replace(
            Patch.straight(ring * sectors + ray % sectors, corners),
            side_labels=arcs * ((ring == 0) + 2 * (ring == layers)),
            curve=np.where(arcs, ring, -1),
            span=np.stack([ray, np.roll(ray, -1, axis=1)], axis=-1) / sectors,
            curve_table=CurveTable.join([CurveTable.circle(0, radius) for radius in radii]),
        )
        circles = Groups("facet", [[], [1], [2]], [("inner", 1), ("outer", 2)])
        return TaggedPatch(patch, Groups("cell"), circles)

    return build_domain(comm, cells)
