"""ParaView files, against exact fields."""

import numpy as np
import pytest
from mpi4py import MPI

from dolfinx_pwdg.output import surface

WORLD = MPI.COMM_WORLD


def read_grid(path):
    import pyvista

    grid = pyvista.read(path)
    fields = (grid[f"{name}_real"] + 1j * grid[f"{name}_imag"] for name in ("total", "scattered"))
    return grid, *fields


@pytest.mark.parallel
def test_paraview_file_resolves_waves_and_curves(scattering, shared_tmp):
    u, exact = scattering
    u.write(shared_tmp / "new folder" / "field.VTU")
    assert [path.name for path in (shared_tmp / "new folder").iterdir()] == ["field.VTU"]
    if WORLD.rank == 0:
        grid, total, scattered = read_grid(shared_tmp / "new folder" / "field.VTU")
        x, corners = grid.points.T, grid.cells.reshape(-1, 4)[:, 1:]
        assert np.abs(scattered[::7] - exact(x[:, ::7])).max() < 1e-5
        assert np.allclose(total - scattered, np.exp(8j * x[0]))
        assert np.allclose(grid["total_abs"], np.abs(total))
        assert grid.area == pytest.approx(0.75 * np.pi, rel=1e-4)
        middles = x[:, corners[::7]].mean(axis=2)
        assert np.abs(scattered[corners[::7]].mean(axis=1) - exact(middles)).max() < 0.01


@pytest.mark.parallel
def test_output_is_finite_at_a_source_and_bounded_in_size(radiator, shared_tmp, monkeypatch):
    monkeypatch.setattr(surface, "MOST_POINTS", 40)
    with pytest.warns(UserWarning, match="fewer than 4"):
        radiator[0].write(shared_tmp / "coarse.vtu")
    if WORLD.rank == 0:
        grid, total, scattered = read_grid(shared_tmp / "coarse.vtu")
        assert grid.n_points <= 40 and grid.area == pytest.approx(4)
        assert np.isfinite(total).all() and np.abs(scattered).max() < 1e-10
