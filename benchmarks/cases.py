"""What is measured of dolfinx_pwdg. ``cases.py NAME JSON-ARGUMENTS`` prints one JSON line."""

from peers.protocol import SOURCE, peak_megabytes  # isort: split

import gc
import json
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from mpi4py import MPI
from scipy.special import j0, j1, y0, y1

from dolfinx import mesh

import dolfinx_pwdg as pw
from dolfinx_pwdg.directions.linearisation import Linearisation
from dolfinx_pwdg.forms.cells.discretisation import Discretisation
from dolfinx_pwdg.linalg.solve import solve
from dolfinx_pwdg.problem.helmholtz import model_of
from dolfinx_pwdg.refinement.resolution import equispaced_space

from peers.scenes import LENS_WAVENUMBER, METAL, lens_samples, scene_of, silencer_samples
from scene_scripts import problem_of, script_of

WORLD = MPI.COMM_WORLD
MESHES = Path(__file__).parents[1] / "meshes"
IN_SQUARE = np.random.default_rng(0).uniform(-1, 1, (2, 1000))


def timed(task, repeat=1):
    """The seconds of each run, and what the last returned."""
    seconds = []
    for _ in range(repeat):
        outcome = None
        gc.collect()
        WORLD.Barrier()
        start = time.perf_counter()
        outcome = task()
        seconds.append(WORLD.allreduce(time.perf_counter() - start, MPI.MAX))
    return seconds, outcome


def least(task, repeat=3):
    return min(timed(task, repeat)[0])


def summary(seconds, u, exact=None):
    peak_mb = WORLD.allreduce(peak_megabytes(), MPI.MAX)
    error = u.error(exact) if exact else float("nan")
    return {"seconds": seconds, "unknowns": u.dim, "error": error, "peak_mb": peak_mb}


def square(cells, shake=0.0):
    """(−1, 1)², with each inner vertex moved by up to ``shake`` times a side in x and in y."""
    kind = mesh.CellType.quadrilateral
    grid = mesh.create_rectangle(WORLD, [[-1, -1], [1, 1]], [cells] * 2, kind)
    x = grid.geometry.x[:, :2]
    inside = (np.abs(x) < 1 - 1e-9).all(axis=1, keepdims=True)
    x += inside * shake * 2 / cells * np.sin(x @ [[371.0, 523.0], [617.0, 281.0]] + [1.0, 2.0])
    return pw.Domain(grid)


def hankel(k, sources=(SOURCE,)):
    """The benchmark's field, or a sum of such fronts, and its impedance condition."""

    def exact(x):
        phases = (k * np.hypot(x[0] - a, x[1] - b) for a, b in sources)
        return sum(j0(z) - 1j * y0(z) for z in phases)

    def derivative(n, dx, dy):
        r = np.hypot(dx, dy)
        return -k * (j1(k * r) - 1j * y1(k * r)) * (dx * n[0] + dy * n[1]) / r

    def data(x, n):
        return 1j * k * exact(x) + sum(derivative(n, x[0] - a, x[1] - b) for a, b in sources)

    return exact, pw.Impedance(data)


def impedance(k, cells, waves, shake=0.0, repeat=1):
    """From making the mesh to having the coefficients, as for the peers."""

    def run(k, cells, waves):
        domain = square(cells, shake)
        return pw.Helmholtz(domain, k, hankel(k)[1]).solve(pw.PlaneWaves(domain, waves))

    run(10, 2, 30)
    return summary(*timed(lambda: run(k, cells, waves), repeat), hankel(k)[0])


def automatic(k, repeat=1):
    """The same from a .geo file, in the spaces that `solve(tol)` chooses."""

    def run(k):
        return pw.Helmholtz(pw.read_mesh(MESHES / "square.geo"), k, hankel(k)[1]).solve(tol=1e-6)

    run(10)
    return summary(*timed(lambda: run(k), repeat), hankel(k)[0])


def solve_scene(scene, tol=1e-6, repeat=1, direct=False):
    """From the .geo to the coefficients: the seconds of each run, and the solution."""
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "scene.geo").write_text(script_of(scene))
        return timed(
            lambda: problem_of(scene, pw.read_mesh(path)).solve(tol=tol, direct=direct), repeat
        )


def values_at(u, z):
    return np.ascontiguousarray(u(np.array([z.real, z.imag])))


def scattering(scene, tol=1e-6, repeat=1, walls=False, direct=False):
    """With the field at the samples and, if asked for, its size on the walls of round bodies."""
    scene = scene_of(scene)
    solve_scene(scene.warm_up())
    seconds, u = solve_scene(scene, tol, repeat, direct)
    result, field = summary(seconds, u), values_at(u, scene.samples())
    if walls:
        turns = np.exp(2j * np.pi * np.random.default_rng(0).random(1000))
        bodies = (scene.bodies[j % len(scene.bodies)] for j in range(len(turns)))
        z = np.array([b.center + b.a * (1 + 1e-13) * t for b, t in zip(bodies, turns, strict=True)])
        result["on_walls"] = np.sqrt(np.mean(abs(values_at(u, z)) ** 2) / np.mean(abs(field) ** 2))
    return result | {"solves": len(u.history), "field": field.view(float).tolist()}


def metal_grating(tol=1e-5, repeat=1):
    """From the geometry to the specular share of the power, with H along the grooves."""

    def run(tol):
        u = pw.Helmholtz(
            pw.read_mesh(MESHES / "grating.geo"),
            {"air": 2 * np.pi, "solid": 2 * np.pi * np.sqrt(METAL)},
            {"left": pw.Periodic("right"), ...: pw.DtN()},
            density={"air": 1, "solid": METAL},
            source=pw.PlaneWave(-np.pi / 3),
            convention="-iwt",
        ).solve(tol=tol)
        return u, u.modes("top")

    run(1e-2)
    seconds, (u, modes) = timed(lambda: run(tol), repeat)
    return summary(seconds, u) | {"powers": modes.powers[modes.orders == 0].tolist()}


def silencer(wavenumbers, tol=1e-6, repeat=1):
    """From the geometry to the share of the power that passes, at each wavenumber."""

    def run(wavenumbers, measure=lambda u: u.modes("outlet").powers[0]):
        domain, boundary = (
            pw.read_mesh(MESHES / "silencer.geo"),
            {"wall": pw.Neumann(), ...: pw.DtN()},
        )

        def pose(k):
            return pw.Helmholtz(domain, k, boundary, source=pw.Mode("inlet"), convention="-iwt")

        return pw.sweep_frequencies(pose, wavenumbers, tol=tol, measure=measure)

    fields = run(wavenumbers, lambda u: values_at(u, silencer_samples()))
    seconds, powers = timed(lambda: run(wavenumbers), repeat)
    return {"seconds": seconds, "powers": powers, "fields": np.array(fields).view(float).tolist()}


def luneburg(size, tol, repeat=1):
    """From the geometry to the coefficients, with cells of this size in the lens."""
    k, text = LENS_WAVENUMBER, (MESHES / "luneburg.geo").read_text()
    wavenumber = {"lens": lambda x: k * np.sqrt(2 - x[0] ** 2 - x[1] ** 2), "air": k}

    def run():
        options = {"source": pw.PlaneWave(0.0), "convention": "-iwt"}
        return pw.Helmholtz(pw.read_mesh(path), wavenumber, pw.DtN(), **options).solve(tol=tol)

    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "lens.geo").write_text(f"{text}MeshSize{{1}} = {size};")
        run()
        seconds, u = timed(run, repeat)
    return summary(seconds, u) | {"field": values_at(u, lens_samples()).view(float).tolist()}


def fine_mesh(cells, k=15):
    """The impedance benchmark on 2·cells² triangles that DOLFINx has already made."""
    exact, condition = hankel(k)

    def run(cells):
        grid = mesh.create_rectangle(WORLD, [[-1, -1], [1, 1]], [cells] * 2)
        [reading], domain = timed(lambda: pw.Domain(grid))
        [solving], u = timed(lambda: pw.Helmholtz(domain, k, condition).solve(tol=1e-6))
        return reading, solving, u

    run(8)
    reading, solving, u = run(cells)
    result = summary([reading + solving], u)
    return result | {"error": sampled_error(u, exact), "domain_seconds": reading}


def sampled_error(u, exact):
    return np.linalg.norm(u(IN_SQUARE) - exact(IN_SQUARE)) / np.linalg.norm(exact(IN_SQUARE))


def fronts(k, sources):
    """The impedance benchmark with nothing tuned, for sources at these points."""

    def run(k):
        return pw.Helmholtz(square(2), k, hankel(k, sources)[1]).solve(tol=1e-6)

    run(10)
    seconds, u = timed(lambda: run(k))
    return summary(seconds, u) | {"error": sampled_error(u, hankel(k, sources)[0])}


def room(k, admittance, direct):
    """A point source in the square, with the field at the samples."""

    def run(k):
        walls, source = pw.Impedance(0, admittance), pw.PointSource((0.3, -0.4))
        return pw.Helmholtz(square(2), k, walls, source=source).solve(tol=1e-4, direct=direct)

    run(10)
    seconds, u = timed(lambda: run(k))
    return summary(seconds, u) | {"field": np.ascontiguousarray(u(IN_SQUARE)).view(float).tolist()}


def iterations(k, cells, waves):
    domain = square(cells)
    discretisation = Discretisation(
        model_of(pw.Helmholtz(domain, k, hankel(k)[1])), pw.PlaneWaves(domain, waves)
    )
    solver = solve(discretisation, "galerkin", pw.ITERATIVE)[2]
    solver.close()
    return solver.iterations


def small_cells(cells):
    """Assembly of A and M with 9 waves a cell, beyond the memory that the imports take."""
    before, domain = peak_megabytes(), square(cells)
    problem, space = pw.Helmholtz(domain, cells / 2, hankel(cells / 2)[1]), pw.PlaneWaves(domain, 9)
    seconds = least(lambda: problem.assemble(space).destroy(), repeat=2)
    return [seconds, peak_megabytes() - before]


def evaluation(points):
    domain = square(100)
    u = pw.Helmholtz(domain, 50, hankel(50)[1]).solve(pw.PlaneWaves(domain, 9))
    x = np.random.default_rng(0).uniform(-1, 1, (2, points))
    return least(lambda: u(x))


def radiation(inner, sectors, layers, waves):
    """Scattering at κR = 300 with `DtN`, and with `Absorbing`."""
    domain = pw.annulus(inner, 1, sectors, layers)

    def run(outer):
        boundary = {"inner": pw.Dirichlet(), "outer": outer}
        problem = pw.Helmholtz(domain, 300, boundary, source=pw.PlaneWave(0.0))
        return problem.solve(pw.PlaneWaves(domain, waves))

    return [least(lambda outer=outer: run(outer)) for outer in (pw.DtN(), pw.Absorbing())]


def angles():
    """One incidence and a hundred on the demo's problem: with `tol`, then in plane waves."""
    boundary = {"obstacle": pw.Dirichlet(), "outer": pw.DtN()}
    waves = [pw.PlaneWave(angle) for angle in np.linspace(0, 2 * np.pi, 100, endpoint=False)]
    problem = pw.Helmholtz(pw.read_mesh(MESHES / "scatterer.geo"), 35, boundary, source=waves[0])
    return [
        [least(lambda s=s, space=space: problem.sweep(s, space)) for s in (waves[:1], waves)]
        for space in (None, equispaced_space(model_of(problem), 6))
    ]


def gradient(cells, per_cell):
    """A plain solve, and J with its gradient by each method, for 10 waves a cell."""
    domain, angles = square(cells), 0.1 + np.linspace(0, 2 * np.pi, 10, endpoint=False)
    problem = pw.Helmholtz(domain, cells, hankel(cells)[1])
    space = pw.PlaneWaves(domain, (lambda x: angles + 0.1 * x[0, :, None]) if per_cell else angles)

    def run(method):
        state = Linearisation(model_of(problem), space, method, None)
        state.gradient()
        state.close()

    plain = least(lambda: problem.solve(space))
    return [plain, *(least(lambda m=m: run(m)) for m in ("galerkin", "least_squares"))]


def fans(cells):
    """Optimise the centre and the width of a fan of three waves on each cell."""
    domain, (exact, condition) = square(cells), hankel(100)
    fan = pw.Fan(lambda x: np.arctan2(SOURCE[1] - x[1], SOURCE[0] - x[0]) + 0.1, 0.3, 3)
    problem, space = pw.Helmholtz(domain, 100, condition), pw.PlaneWaves(domain, fan)
    seconds, u = timed(lambda: pw.optimize_directions(problem, space, max_evaluations=10))
    return summary(seconds, u, exact) | {"gain": u.history[0].residual / u.residual}


def rings(count, k=40.0):
    """A plane wave on a disk of many rings of two materials, each of which is a subdomain."""
    radii = np.linspace(0.3, 1, count)
    lines = ['SetFactory("OpenCASCADE");']
    for j, radius in enumerate(radii, 1):
        loops = f"{1000 * j}, {1000 * (j - 1)}" if j > 1 else 1000
        lines += [f"Circle({j}) = {{0, 0, 0, {radius}}}; Curve Loop({1000 * j}) = {{{j}}};"]
        lines += [f"Plane Surface({j}) = {{{loops}}}; Physical Surface({j}) = {{{j}}};"]
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "rings.geo")).write_text("\n".join([*lines, "MeshSize{:} = 0.3;\n"]))
        domain = pw.read_mesh(path)
    wavenumbers = {j: k * (1 + (count - j) % 2 / 2) for j in range(1, count + 1)}
    problem = pw.Helmholtz(domain, wavenumbers, pw.DtN(), source=pw.PlaneWave(0.0))
    before = peak_megabytes()
    seconds, u = timed(lambda: problem.solve(tol=1e-6))
    return summary(seconds, u) | {"solve_mb": WORLD.allreduce(peak_megabytes() - before, MPI.MAX)}


if __name__ == "__main__":
    outcome = globals()[sys.argv[1]](**json.loads(sys.argv[2]))
    if WORLD.rank == 0:
        print(json.dumps(outcome))
