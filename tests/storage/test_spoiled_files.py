"""A saved file may hold anything: it is refused, or it can be used."""

import io
import json
import zipfile

import numpy as np
import pytest
from mpi4py import MPI

import dolfinx_pwdg as pw

from saved_files import DISK, DISK_POLES, RING, RING_POLES, RING_WAVES


def members_of(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def write(path, members, method=zipfile.ZIP_STORED):
    with zipfile.ZipFile(path, "w", method) as archive:
        for name, contents in members.items():
            archive.writestr(name, contents)
    return path


def npy(values):
    np.save(stream := io.BytesIO(), values)
    return stream.getvalue()


def test_declared_sizes_are_checked_before_unpacking(tmp_path):
    ring, path = members_of(RING), tmp_path / "bad.pwdg"
    huge = {"descr": "<i8", "fortran_order": False, "shape": (10**12, 4)}
    np.lib.format.write_array_header_1_0(declared := io.BytesIO(), huge)
    header = json.loads(ring["header.json"])
    header["series"]["modes"] = 10**9
    wide = np.zeros((12, 30_000))
    many_waves = {f"{name}.npy": npy(wide + 0j) for name in ("waves/angles", "field/coefficients")}
    for words, change in {
        "shape that its data": {"mesh/vertices.npy": declared.getvalue()},
        "data do not have": {"waves/radii.npy": ring["waves/radii.npy"] + bytes(10**6)},
        "Fourier modes": {"header.json": json.dumps(header)},
        "waves on a cell": many_waves | {"waves/shifts.npy": npy(wide)},
        "header would unpack": {"header.json": ring["header.json"] + b" " * 70_000_000},
    }.items():
        with pytest.raises(ValueError, match=words):
            pw.load(write(path, ring | change))
    with pytest.raises(ValueError, match="neither stored nor deflated"):
        pw.load(write(path, ring, zipfile.ZIP_BZIP2))


def test_what_subdomains_declare_is_checked(tmp_path):
    disk = members_of(DISK_POLES)
    header = json.loads(disk["header.json"])

    def array(name, change):
        return {f"{name}.npy": npy(change(np.load(io.BytesIO(disk[f"{name}.npy"]))))}

    def entry(**change):
        return {"header.json": json.dumps(header | change)}

    for words, change in [
        ("poles/counts", array("poles/counts", lambda a: a + 1)),
        ("element_waves/counts", array("element_waves/counts", lambda a: np.add(a, [1, -1]))),
        ("unit vectors", array("poles/axes", lambda a: 2 * a)),
        (
            "of_cells",
            array("elements/of_cells", lambda a: np.where(a == header["unbounded"], a, 2)),
        ),
        ("beyond the circle", array("poles/positions", lambda a: a + 1)),
        ("beyond the circle", entry(unbounded=1 - header["unbounded"])),
        ("wavelengths long", array("elements/wavenumbers", lambda a: np.where(a == 4, a, 1e9))),
        ("space is malformed", entry(space={"layout": "accurate", "tol": 0})),
        ("expansion is unknown", entry(expansion="splines")),
    ]:
        with pytest.raises(ValueError, match=words):
            pw.load(write(tmp_path / "bad.pwdg", disk | change))


JUNK = [None, True, -1, 0, 10**9, 10**400, 1e300, np.nan, 0.5, "", "x", [], [[]], {}, [0, 0]]


def spoil_header(rng, node):
    key = list(node)[rng.integers(len(node))] if isinstance(node, dict) else rng.integers(len(node))
    if isinstance(node[key], dict | list) and node[key] and rng.random() < 0.85:
        spoil_header(rng, node[key])
    elif rng.random() < 0.1:
        del node[key]
    else:
        node[key] = JUNK[rng.integers(len(JUNK))]


def spoil_array(rng, values):
    kind = rng.integers(6)
    if kind == 0 or not values.size:
        return [values[:0], values[1:], values.T, values.ravel(), values != 0][rng.integers(5)]
    if kind == 1:
        return rng.permutation(values.ravel()).reshape(values.shape)
    wrong = [0, -1, 1, 2, 7, 10**6, 2**39] + [1e-300, 1e300, 1e12] * (values.dtype.kind in "fc")
    chosen = slice(None) if kind == 2 else rng.integers(values.size)
    values.flat[chosen] = wrong[rng.integers(len(wrong))]
    return values


def spoiled(rng, members):
    """One member changed. The zip's checksums will be right."""
    name = "header.json" if rng.random() < 0.35 else rng.choice(sorted(members))
    if rng.random() < 0.1:
        contents = bytearray(members[name])
        contents[rng.integers(min(128, len(contents)))] = rng.integers(256)
    elif name == "header.json":
        spoil_header(rng, header := json.loads(members[name]))
        contents = json.dumps(header)
    else:
        contents = npy(spoil_array(rng, np.load(io.BytesIO(members[name]))))
    return members | {name: contents}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("original", [RING, DISK, RING_WAVES, RING_POLES, DISK_POLES])
def test_a_spoiled_file_is_refused_or_can_be_used(original, tmp_path, seeds=range(40)):
    members, refused = members_of(original), 0
    for seed in seeds:
        path = write(tmp_path / f"{seed}.pwdg", spoiled(np.random.default_rng(seed), members))
        try:
            u = pw.load(path, MPI.COMM_SELF)
        except ValueError as error:
            assert path.name in str(error)
            refused += 1
        else:
            assert u([[0.6, 3.0], [0.1, 0.0]]).shape == (2,)
        path.unlink()
    assert 0.3 * len(seeds) < refused < len(seeds)
