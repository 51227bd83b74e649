"""A full disk ends in a clear error, and loses nothing."""

import resource

import pytest

import dolfinx_pwdg as pw

from meshing import rectangle


@pytest.mark.parallel
@pytest.mark.parametrize("ending", ["vtu", "vtk", "pwdg", "png", "jpg", "tif", "bmp"])
def test_a_full_disk_keeps_the_old_file(ending, shared_tmp):
    """Only the last few bytes do not fit, which is the case that writers overlook."""
    domain, path = rectangle(1), shared_tmp / f"u.{ending}"
    u = pw.Helmholtz(domain, 3.0, pw.Dirichlet(1.0)).solve(pw.PlaneWaves(domain, 5))
    write = {"vtu": u.write, "vtk": u.write, "pwdg": u.save}.get(ending, u.plot)
    write(path)
    old, usual = path.read_bytes(), resource.getrlimit(resource.RLIMIT_FSIZE)
    with pytest.raises(OSError, match=rf"older one is kept.*u\.{ending}"):
        try:
            resource.setrlimit(resource.RLIMIT_FSIZE, (len(old) - 50, usual[1]))
            write(path)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, usual)
    assert path.read_bytes() == old and list(shared_tmp.iterdir()) == [path]
