"""This module says in words which functions make up a field, and on which cells."""

from collections import Counter

import numpy as np

from dolfinx_pwdg.field.field import Field
from dolfinx_pwdg.geometry.groups import Groups


def describe_functions(field: Field) -> str:
    """Return a phrase such as ``fundamental solutions on 'air'; plane waves on 'lens'``.

    Cells are named by their tags. They are counted instead if some have no tag, or if they have
    more than four tags. The call is collective, and its result is the same on every rank.
    """
    domain = field.geometry
    own: dict[str, dict[int, int]] = {}
    for name, cells in field.expansion.cells_by_functions().items():
        labels, counts = np.unique(domain.sides.patch.cell_labels[cells], return_counts=True)
        if len(labels):
            own[name] = dict(zip(labels.tolist(), counts.tolist(), strict=True))
    by_name: dict[str, Counter[int]] = {}
    for of_rank in domain.comm.allgather(own):
        for name, by_label in of_rank.items():
            by_name.setdefault(name, Counter()).update(by_label)
    all_cells = sum(by_name.values(), Counter[int]())
    return "; ".join(
        f"{name} on {_where(by_name[name], all_cells, domain.cell_groups)}"
        for name in sorted(by_name, key=str.casefold)
    )


def _where(cells: Counter[int], all_cells: Counter[int], groups: Groups) -> str:
    """Name some cells of the mesh. Both counters map a label of `Groups` to a number of cells."""
    # Where groups overlap, a cell goes by the lowest number, as it does in `Domain.cell_tags`.
    tag_of = {label: min(groups.sets[label], default=None) for label in all_cells}
    tags = {tag for label in cells if (tag := tag_of[label]) is not None}
    if len(tags) > 4 or any(tag_of[label] is None for label in cells):
        return "1 cell" if cells.total() == 1 else f"{cells.total():,} cells"
    shared = {tag_of[label] for label in all_cells - cells}
    names = {number: repr(name) for name, number in reversed(groups.names)}
    return ", ".join(
        ("part of " if tag in shared else "") + names.get(tag, f"tag {tag}") for tag in sorted(tags)
    )
