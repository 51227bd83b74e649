"""An interrupted save loses nothing, and a damaged file is refused."""

import json
import zipfile

import numpy as np
import pytest
from mpi4py import MPI

import dolfinx_pwdg as pw

from saved_files import DISK, GRID, RING

WORLD, SELF = MPI.COMM_WORLD, MPI.COMM_SELF


def test_interrupted_save_leaves_the_old_file(tmp_path, monkeypatch):
    def interrupt(*args, **kwargs):
        raise KeyboardInterrupt

    path, u = tmp_path / "u.pwdg", pw.load(RING, SELF)
    path.write_bytes(DISK.read_bytes())
    monkeypatch.setattr(np, "save", interrupt)
    with pytest.raises(KeyboardInterrupt):
        u.save(path)
    assert list(tmp_path.iterdir()) == [path] and path.read_bytes() == DISK.read_bytes()


def edited(path, name, change):
    with zipfile.ZipFile(RING) as old, zipfile.ZipFile(path, "w") as new:
        for member in old.namelist():
            if member != name:
                new.writestr(member, old.read(member))
            elif name == "header.json":
                new.writestr(member, json.dumps(json.loads(old.read(member)) | change))
            elif change:
                with new.open(member, "w") as stream:
                    np.save(stream, change(np.load(old.open(member))))


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda path: path.write_bytes(RING.read_bytes()[:-100]), "truncated"),
        (lambda path: path.write_bytes(b""), "truncated"),
        (lambda path: path.write_text("$MeshFormat"), "not a saved solution"),
        (lambda path: np.savez(path, a=1), "not a saved solution"),
        (lambda path: edited(path, "header.json", {"version": 99}), "version 99.*Upgrade"),
        (lambda path: edited(path, "header.json", {"sources": [{}]}), "damaged"),
        (lambda path: edited(path, "waves/radii.npy", None), "damaged.*waves/radii"),
        (lambda path: edited(path, "waves/radii.npy", lambda a: a[1:]), "damaged.*shape"),
        (lambda path: edited(path, "waves/radii.npy", lambda a: a.astype(object)), "damaged"),
        (lambda path: edited(path, "mesh/curve.npy", lambda a: a + 9), "damaged.*range"),
        (lambda path: edited(path, "mesh/vertices.npy", lambda a: 0 * a + a[0]), "damaged"),
    ],
)
def test_unusable_files(spoil, words, shared_tmp):
    if WORLD.rank == 0:
        spoil(shared_tmp / "bad.npz")
    with pytest.raises(ValueError, match=f"bad.npz.*{words}"):
        pw.load(shared_tmp / "bad.npz")


@pytest.mark.parallel
def test_missing_file(shared_tmp):
    with pytest.raises(FileNotFoundError, match="absent.pwdg"):
        pw.load(shared_tmp / "absent.pwdg")


def test_a_flipped_bit_never_changes_the_field(tmp_path):
    whole, path = RING.read_bytes(), tmp_path / "flipped.pwdg"
    expected = pw.load(RING, SELF)(GRID)
    for position in np.random.default_rng(0).integers(len(whole), size=60):
        path.write_bytes(whole[:position] + bytes([whole[position] ^ 1]) + whole[position + 1 :])
        try:
            np.testing.assert_array_equal(pw.load(path, SELF)(GRID), expected)
        except ValueError as error:
            assert "flipped.pwdg" in str(error)
