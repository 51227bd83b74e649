"""This module checks the contents of a saved solution, beyond their checksums and shapes.

A file that another program wrote or edited has valid checksums, whatever it holds. Each check
raises ``ValueError``, and none is collective.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from dolfinx_pwdg.geometry.sides import Sides
from dolfinx_pwdg.physics.radiation import Series
from dolfinx_pwdg.spaces.plane_waves.jacobi_anger import LARGEST_ARGUMENT
from dolfinx_pwdg.spaces.plane_waves.waves import Waves
from dolfinx_pwdg.storage.archive import UNLESS_DAMAGED, require
from dolfinx_pwdg.storage.records import KINDS, restored_radiation, series_from
from dolfinx_pwdg.tools.arrays import Array
from dolfinx_pwdg.tools.limits import require_within

type Header = Mapping[str, Any]
type Arrays = Mapping[str, Array]
type Test = Callable[[Any], bool]

# Products of a few lengths or wavenumbers of this size still cannot overflow.
_HUGE = 1e60
# Vertex numbers up to this are far more than a mesh has, and leave room to compute in 64 bits.
_LARGEST_VERTEX = 2**40
# Lengths that should agree may differ by this share, as when a vertex was moved onto its curve.
_MISMATCH = 1e-3
# Numbers that should be equal may differ by this share after a few floating-point operations.
_ROUNDING = 1e-12


def _integer(value: Any) -> bool:
    return type(value) is int and abs(value) < 2**63


def _natural(value: Any) -> bool:
    return _integer(value) and value >= 0


def _number(value: Any) -> bool:
    return type(value) is float or _integer(value)


def _finite(value: Any) -> bool:
    return _number(value) and bool(np.isfinite(value))


def _text(value: Any) -> bool:
    return type(value) is str


def _one_of(*choices: Any) -> Test:
    return lambda value: value in choices


def _optional(test: Test) -> Test:
    return lambda value: value is None or test(value)


def _list(test: Test) -> Test:
    return lambda value: type(value) is list and all(map(test, value))


def _pair(first: Test, second: Test) -> Test:
    return lambda v: type(v) is list and len(v) == 2 and first(v[0]) and second(v[1])


def _record(**tests: Test) -> Test:
    return lambda v: type(v) is dict and all(k in v and test(v[k]) for k, test in tests.items())


def _either(*tests: Test) -> Test:
    return lambda value: any(test(value) for test in tests)


_complex = _pair(_finite, _finite)


def _nonzero(value: Any) -> bool:
    return _complex(value) and 1 / _HUGE < max(map(abs, value)) < _HUGE


_FORMS: dict[str, Test] = {
    "real": _finite,
    "reals": _list(_finite),
    "complex": _complex,
    "complexes": _list(_complex),
    "point": _complex,
    "natural": _natural,
    "signs": lambda signs: _list(_one_of(-1, 1))(signs) and len(signs) in (1, 2),
    "tag": _either(_text, _integer),
}


def _of_kind(*kinds: str) -> Test:
    tests = [{name: _FORMS[form] for name, form in KINDS[kind][1].items()} for kind in kinds]
    return _either(*(_record(kind=_one_of(k), **own) for k, own in zip(kinds, tests, strict=True)))


_POINT_OR_WAVE = _of_kind("plane", "point", "beam")
_SOURCE = _either(_POINT_OR_WAVE, _of_kind("mode"))
_SERIES = _optional(_record(center=_complex, radius=_finite, modes=_natural))
_RADIATION = _record(
    grounded=_list(
        _record(material=_pair(_nonzero, _nonzero), series=_SERIES, ground=_of_kind("ground"))
    ),
    cuts=_list(_of_kind("duct", "grating")),
    periods=_list(_record(translation=_nonzero, phase=_finite)),
    inflows=_list(
        _either(
            _record(source=_POINT_OR_WAVE, inlet=_of_kind("ground")),
            _record(source=_of_kind("plane", "beam"), inlet=_of_kind("strata")),
            _record(source=_of_kind("plane"), inlet=_of_kind("grating")),
            _record(source=_of_kind("mode"), inlet=_of_kind("duct")),
        )
    ),
)
# The degree is bounded because the work on an element grows as a high power of it.
_DEGREE = _one_of(*range(31))
_ELEMENT = _record(
    family=_one_of("P", "serendipity"),
    degree=_DEGREE,
    variant=_text,
    discontinuous=_one_of(False, True),
    vector=_one_of(False, True),
)
_FORM = _record(
    tags=_list(_optional(_FORMS["tag"])),
    name=_text,
    cell=_one_of("triangle", "quadrilateral"),
    cells=_natural,
    nodes=_natural,
    geometry=_ELEMENT,
    element=_ELEMENT,
)
_GROUPS = _record(
    sets=_list(_list(_integer)), names=_list(_pair(_text, _integer)), unusable=_list(_integer)
)
_SIZES = {"residual": _number, "relative_residual": _number, "dim": _natural}
_HEADER: dict[str, Test] = {
    "convention": _one_of("+iwt", "-iwt"),
    "fingerprint": _text,
    "cell_groups": _GROUPS,
    "facet_groups": _GROUPS,
    "space": _either(
        _record(layout=_one_of("shared"), angles=_list(_complex)),
        _record(
            layout=_one_of("tags"), tags=_list(_pair(_either(_text, _integer), _list(_complex)))
        ),
        _record(layout=_one_of("cells")),
        _record(layout=_one_of("accurate"), tol=lambda tol: _finite(tol) and 0 < tol < 1),
        _record(layout=_one_of("fans"), count=_natural, free_width=_one_of(False, True)),
    ),
    "sources": _list(_SOURCE),
    "hosted": _list(
        _record(source=_POINT_OR_WAVE, wavenumber=_nonzero, density=_nonzero, strength=_finite)
    ),
    "exterior": _optional(_record(wavenumber=_nonzero, density=_nonzero)),
    "series": _SERIES,
    "openings": _optional(_RADIATION),
    "polynomials": _optional(lambda degree: _natural(degree) and _DEGREE(degree)),
    "coupled": _list(_FORM),
    "history": _list(
        _record(**_SIZES, evaluations=_natural, reason=_text, error=_optional(_number))
    ),
    **_SIZES,
}


def check_header(header: Header) -> None:
    """Check the header's types, and the counts that decide how much work an evaluation is."""
    for key, test in _HEADER.items():
        require(test(header[key]), f"the header's {key} is malformed")
    wall_loss = header["wall_loss"] if header["version"] > 1 else header.get("wall_loss")
    require(_optional(_number)(wall_loss), "the header's wall_loss is malformed")
    inflows = header["openings"]["inflows"] if header["openings"] else []
    placed = [entry["source"] for entry in header["hosted"] + inflows]
    require(all(source in placed for source in header["sources"]), "a source has no material")
    if series := header["series"]:
        finding = f"it declares {series['modes']:,} Fourier modes"
        require_within("modes", series["modes"], finding, UNLESS_DAMAGED)


def check_arrays(header: Header, arrays: Arrays) -> None:
    """Check the ranges of indices and sizes, which must hold before any geometry is computed."""
    ranges = {
        "mesh/vertices": (0, _LARGEST_VERTEX),
        "mesh/cell_labels": (0, len(header["cell_groups"]["sets"]) - 1),
        "mesh/side_labels": (0, len(header["facet_groups"]["sets"]) - 1),
    }
    positive = ["field/densities"]
    if header["expansion"] == "waves":
        ranges["field/ranks"] = 0, arrays["waves/angles"].shape[1]
        positive += ["waves/wavenumbers", "waves/radii"]
    else:
        _check_subdomains(header, arrays)
        ranges["field/ranks"] = 0, header["dim"]
        ranges["elements/of_cells"] = 0, len(arrays["elements/wavenumbers"]) - 1
        positive += ["elements/wavenumbers"]
    if header["space"]["layout"] == "accurate":
        ranges["space/counts"] = 1, _LARGEST_VERTEX
    for folder in ("mesh", "exact"):
        _check_curve_table(arrays, f"{folder}/atlas")
        ranges[f"{folder}/curve"] = -1, len(arrays[f"{folder}/atlas/closed"]) - 1
    for folder in ("waves", "space"):
        if f"{folder}/angles" in arrays:
            ranges[f"{folder}/counts"] = 1, arrays[f"{folder}/angles"].shape[1]
    if header["space"]["layout"] == "fans":
        count = header["space"]["count"] * arrays["fans/centers"].shape[1]
        require((arrays["space/counts"] == count).all(), "its fans do not give its directions")
    for name, (low, high) in ranges.items():
        require(low <= arrays[name].min() and arrays[name].max() <= high, f"{name} is out of range")
    for name in positive:
        sizes = np.abs(arrays[name])
        require(sizes.min() > 1 / _HUGE and sizes.max() < _HUGE, f"{name} is out of range")


def _check_subdomains(header: Header, arrays: Arrays) -> None:
    """Check the counts of source points and waves, and that an unbounded subdomain is outgoing."""
    for folder, name in (("poles", "positions"), ("element_waves", "angles")):
        counts, total = arrays[f"{folder}/counts"], len(arrays[f"{folder}/{name}"])
        require(counts.min() >= 0 and sum(counts.tolist()) == total, f"{folder}/counts is wrong")
    for name in ("poles/positions", "element_waves/centers"):
        require((np.abs(arrays[name]) < _HUGE).all(), f"{name} is out of range")
    require(np.allclose(np.abs(arrays["poles/axes"]), 1), "poles/axes are no unit vectors")
    if (subdomain := header["unbounded"]) is not None:
        wavenumbers, series = arrays["elements/wavenumbers"], header["series"]
        known = (
            _natural(subdomain) and subdomain < len(wavenumbers) and series and header["exterior"]
        )
        require(known, "the header's unbounded is malformed")
        points = np.split(arrays["poles/positions"], np.cumsum(arrays["poles/counts"]))[subdomain]
        require(
            (arrays["elements/of_cells"][arrays["field/radiating"].any(axis=1)] == subdomain).all()
            and wavenumbers[subdomain] == complex(*header["exterior"]["wavenumber"])
            and not arrays["element_waves/counts"][subdomain]
            and (np.abs(points - complex(*series["center"])) < series["radius"]).all(),
            "its unbounded subdomain does not continue beyond the circle",
        )


def _check_curve_table(arrays: Arrays, folder: str) -> None:
    """Check that the curves are numbered in order, and that the pieces of each tile [0, 1]."""
    curves, starts, widths = (arrays[f"{folder}/{name}"] for name in ("curves", "starts", "widths"))
    firsts = np.diff(curves, prepend=-1) != 0
    numbers = np.arange(len(arrays[f"{folder}/closed"]))
    require(np.array_equal(curves[firsts], numbers), f"{folder} lacks a curve")
    ends = np.where(np.roll(firsts, -1), 1, np.roll(starts, -1))
    tiled = (starts[firsts] == 0).all() and np.allclose(
        starts + widths, ends, rtol=0, atol=_ROUNDING
    )
    require(tiled and (widths > 0).all(), f"the pieces of {folder} do not join")


def check_geometry(header: Header, arrays: Arrays, mesh: Sides, exact: Sides) -> None:
    """Check that the cells agree on their vertices, and that the DtN circle passes through them."""
    _, first, index = np.unique(mesh.vertices, return_index=True, return_inverse=True)
    for sides in (mesh, exact):
        corners, sizes = sides.corners, sides.lengths.max(axis=1, keepdims=True)
        slack = _MISMATCH * sizes + _ROUNDING * np.abs(corners)
        require(sizes.max() < _HUGE and sides.lengths.min() > 0, "a side has no proper length")
        joined = np.abs(corners - corners.flat[first[index]].reshape(corners.shape)) <= slack
        require(joined.all(), "cells disagree on the position of a vertex")
    if series := series_from(header["series"]):
        _check_circle(series, exact.corners[arrays["field/radiating"]])


def _check_circle(series: Series, points: Array) -> None:
    distances = np.abs(points - series.center)
    on_circle = distances.size and np.allclose(distances, series.radius, rtol=_MISMATCH, atol=0)
    require(on_circle, "the radiating sides are not on the circle of its series")


def check_radiation(header: Header, arrays: Arrays, exact: Sides) -> None:
    """Check that arcs and cuts lie on their sides, and that the inflows can be evaluated."""
    parts, inflows = restored_radiation(header["openings"], arrays)
    if not parts:
        return
    orders = [cut.order for cut in parts["cuts"]] + [getattr(h.source, "order", 0) for h in inflows]
    for mask, _, series, ground in parts["grounded"]:
        require(mask.any() and np.isclose(abs(ground.along), 1), "a ground is malformed")
        if series:
            _check_circle(series, exact.corners[mask])
            orders.append(series.modes)
    most = max(orders, default=0)
    require_within("modes", most, f"it declares {most:,} modes", UNLESS_DAMAGED)
    for cut in parts["cuts"]:
        s, h = cut.coordinates(exact.corners[cut.mask])
        frame = np.allclose([abs(cut.along), abs((cut.normal / cut.along).imag)], 1)
        on_it = np.maximum(np.maximum(-s, s - cut.width), np.abs(h)).max() < _MISMATCH * cut.width
        require(frame and on_it and len(cut.material) == 2, "a cut is not where its sides are")
    size = np.abs(exact.corners - exact.corners[0, 0]).max()
    steps = [abs(pair.translation) / size for pair in parts["periodic"]]
    require(all(_MISMATCH**2 < step < 3 for step in steps), "a period does not fit the mesh")
    for inflow in inflows:
        inflow.traces(1j, exact.corners[0, :1])


def check_waves(mesh: Sides, exact: Sides, waves: Waves) -> None:
    """Check that the plane waves of each cell fit its position and its size."""
    for sides in (mesh, exact):
        sizes = sides.lengths.max(axis=1)
        # The discs were fitted to a few points of each side, so they hold only roughly.
        reach = np.abs(sides.boundary_points - waves.centers[:, None]).max(axis=1)
        require((reach <= 2 * waves.radii).all(), "a cell lies outside the disc of its waves")
        require((waves.radii <= 4 * sizes).all(), "waves/radii is out of range")
    kh = (np.abs(waves.wavenumbers) * waves.radii)[waves.cylindrical]
    most = np.minimum(waves.counts[waves.cylindrical], LARGEST_ARGUMENT)
    require((kh <= (1 + _MISMATCH) * most).all(), "a cylindrical cell is too wide for its waves")


def check_wavelengths(exact: Sides, wavenumbers: Array) -> None:
    """Check that quadrature on the sides is affordable, given each cell's largest wavenumber."""
    wavelengths = (wavenumbers[:, None] * exact.lengths).max() / (2 * np.pi)
    finding = f"a side of a cell is {wavelengths:.3g} wavelengths long"
    require_within("wavelengths", wavelengths, finding, UNLESS_DAMAGED)
