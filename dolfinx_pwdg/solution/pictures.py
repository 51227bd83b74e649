"""This module holds the methods of `Solution` that draw it, or write it for a viewer."""

from typing import Any, Literal

from dolfinx_pwdg.field import viewing
from dolfinx_pwdg.field.exterior import Exterior
from dolfinx_pwdg.output import far_field, paraview
from dolfinx_pwdg.output.picture import View
from dolfinx_pwdg.spaces.plane_waves.space import PlaneWaves
from dolfinx_pwdg.tools.figures import image_file
from dolfinx_pwdg.tools.files import PathLike
from dolfinx_pwdg.tools.parallel import on_root, one_blas_thread, shared_errors
from dolfinx_pwdg.tools.progress_bar import ProgressBar
from dolfinx_pwdg.tools.terminal import in_notebook
from dolfinx_pwdg.tools.userdata import finite_real, whole_number


class Pictures:
    """This base class of `Solution` makes its pictures.

    Examples:
        >>> boundary = {"inner": pw.Dirichlet(), "outer": pw.DtN()}
        >>> problem = pw.Helmholtz(pw.annulus(1, 2, 8), 2.0, boundary, source=pw.PlaneWave(0.0))
        >>> u = problem.solve(tol=1e-3)
    """

    space: PlaneWaves
    exterior: Exterior
    history: list[Any]

    @property
    def _estimate(self) -> float | None:
        """The estimated relative L2 error, if the solver had one."""
        return self.history[-1].error if self.history else None

    @one_blas_thread()
    def write(self, path: PathLike) -> None:
        """Write one ``.vtu`` file for ParaView, which resolves the waves and the curves.

        It holds ``total_real``, ``total_imag`` and ``total_abs``, and those three parts of the
        scattered field under names that begin with ``scattered``.

        Args:
            path: The file, which rank 0 writes; ``.vtk`` gives the legacy format.

        Raises:
            ValueError: If the path is a folder or has another extension.
            OSError: If the file cannot be written. Any older one is kept.

        Examples:
            >>> u.write("disk.vtu")
        """
        with ProgressBar("write"):
            paraview.write(viewing.scene_of(self.exterior), path)

    @one_blas_thread()
    def plot(
        self,
        path: PathLike | None = None,
        *,
        part: Literal["real", "imag", "abs"] = "real",
        scattered: bool = False,
        mesh: bool = False,
        directions: bool = False,
        limits: tuple[float, float] | None = None,
        window: tuple[float, float, float, float] | None = None,
    ) -> None:
        """Draw the field from above.

        A picture more than 250 wavelengths wide cannot show the waves. It has the local mean of
        the modulus instead, whatever the ``part``, and says so beside its colour bar.

        Args:
            path: An image file, which needs no display. Without it the picture appears in the
                notebook, or else in a window of rank 0.
            part: The real part, the imaginary part or the modulus.
            scattered: Whether to leave out the incident field.
            mesh: Whether to draw the edges of the cells.
            directions: Whether to draw arrows. After ``solve(tol=...)`` they are the `rays`, in
                proportion to their amplitudes. Otherwise they are each cell's directions
                ``(cos z, sin z)``, green for evanescent waves.
            limits: The ends of the colour scale. By default it spans the field, less any
                narrow peak such as that of a point source.
            window: ``(left, right, bottom, top)`` of the picture; by default the whole mesh. It
                may reach beyond `DtN` and `Periodic` sides.

        Raises:
            ValueError: If ``part``, ``limits``, ``window`` or the file's extension is not valid.
            OSError: If the file cannot be written. Any older one is kept.

        Examples:
            >>> u.plot("disk.png", part="abs", mesh=True)
        """
        with shared_errors(self.space.domain.comm):
            view = View(part, scattered, limits, window)
        # A space that was chosen for a tolerance has no directions worth showing.
        to_tolerance = self.space.tol is not None or self._estimate is not None
        space = self.space if directions and not to_tolerance else None
        viewing.plot(self.exterior, path, view, mesh, space, rays=bool(directions) and to_tolerance)

    @one_blas_thread()
    def animate(
        self,
        path: PathLike | None = None,
        *,
        frames: int = 20,
        scattered: bool = False,
        mesh: bool = False,
        limits: tuple[float, float] | None = None,
        window: tuple[float, float, float, float] | None = None,
    ) -> None:
        """Draw ``Re(u exp(±iωt))`` over one period, as a loop; the sign is the convention's.

        Args:
            path: A ``.gif`` or ``.webp`` file. In a notebook it may be left out.
            frames: The number of frames in the period, from 3 to 240.
            scattered: Whether to leave out the incident field.
            mesh: Whether to draw the edges of the cells.
            limits: The ends of the colour scale, which serves all frames.
            window: ``(left, right, bottom, top)`` of the picture; by default the whole mesh.

        Raises:
            ValueError: If an argument is not valid, or the picture is more than 250 wavelengths
                wide.
            OSError: If the file cannot be written. Any older one is kept.

        Examples:
            >>> u.animate("disk.gif", frames=4)
        """
        comm = self.space.domain.comm
        with shared_errors(comm):
            view = View("real", scattered, limits, window)
            # With fewer than three frames a wave has no direction of travel.
            if whole_number(frames, "frames", 3) > 240:
                raise ValueError(f"frames must be at most 240, not {frames}.")
            if path is None and comm.rank == 0 and not in_notebook():
                raise ValueError('Outside a notebook, animate needs a path, such as "field.gif".')
        viewing.plot(self.exterior, path, view, mesh, frames=frames)

    @one_blas_thread()
    def plot_far_field(
        self, path: PathLike | None = None, *, decibels: float = far_field.SPAN
    ) -> None:
        """Draw ``20 log₁₀ |F(θ)|`` of `far_field` in polar axes, at angles that resolve its lobes.

        If F exists on a part of the circle only, the axes are that sector.

        Args:
            path: An image file. Without it the picture is shown, as by `plot`.
            decibels: How far below the peak the centre lies.

        Raises:
            ValueError: If there is no far field, ``decibels`` is not positive, or the file's
                extension is not valid.
            OSError: If the file cannot be written. Any older one is kept.

        Examples:
            >>> u.plot_far_field("pattern.png", decibels=30)
        """
        comm = self.space.domain.comm
        with shared_errors(comm):
            if finite_real(decibels, "decibels") <= 0:
                raise ValueError(f"decibels is a range, so must be positive, not {decibels}.")
        file = image_file(comm, path)
        pattern = viewing.far_field_pattern(self.exterior)
        on_root(comm, lambda: far_field.draw(pattern, decibels, file))
