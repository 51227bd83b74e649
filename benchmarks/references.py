"""The true field of each scene at its samples, found without dolfinx_pwdg and kept on disk."""

import json
import statistics
import sys

import numpy as np
from scipy.linalg import solve
from scipy.special import hankel1, jv

from measure import HERE, PEERS_PYTHON, Result, cached, output_of
from peers.scenes import Kite, scene_of

SCRIPTS = {
    "NGSolve": [PEERS_PYTHON, HERE / "peers/ngsolve_scattering.py"],
    "Nyström": [sys.executable, HERE / "peers/nystrom.py"],
}


def peer_command(peer, name, setting, repeat=1):
    return [*SCRIPTS[peer], json.dumps([name, setting, repeat])]


def multipole_series(scene):
    """For equal soft cylinders of radius a: exp(iκx) + Σ c_pm H_m(κ|z − z_p|) exp(imθ_p).

    By Graf's theorem, with d = z_p − z_q, the walls need
    c_pm H_m(κa) + J_m(κa) [i^m exp(iκx_p) + Σ_qn H_{n−m}(κ|d|) exp(i(n − m) arg d) c_qn] = 0.
    """
    k, centers = scene.wavenumber, np.array([body.center for body in scene.bodies])
    ka, count = k * scene.bodies[0].a, len(centers)
    order = int(ka + 8 * ka ** (1 / 3) + 7)  # beyond it, J_m(κa) is below 1e-10
    m = np.arange(-order, order + 1)
    J, H = jv(m, ka), hankel1(m, ka)
    # Solved for c_pm H_m(κa), which is well scaled.
    on_walls = -J * 1j ** (m % 4) * np.exp(1j * k * centers.real)[:, None]
    if count > 1:
        shifts, matrix = (
            np.arange(-2 * order, 2 * order + 1),
            np.empty(2 * (count, len(m)), complex),
        )
        for p, center in enumerate(centers):
            d = np.where(centers == center, 1, center - centers)[:, None]
            graf = hankel1(shifts, k * abs(d)) * np.exp(1j * shifts * np.angle(d))
            matrix[p] = (J[:, None] * graf[:, m - m[:, None] + 2 * order] / H).swapaxes(0, 1)
            matrix[p, :, p] = np.eye(len(m))
        on_walls = solve(matrix.reshape(on_walls.size, -1), on_walls.ravel()).reshape(count, -1)

    z, c = scene.samples(), on_walls / H
    d = z[:, None] - centers
    kr, theta = k * abs(d), np.angle(d)
    previous, current = hankel1(0, kr), hankel1(1, kr)
    field = np.exp(1j * k * z.real) + previous @ c[:, order]
    for n in range(1, order + 1):
        turn = np.exp(1j * n * theta)
        field += (current * turn) @ c[:, order + n] + (current / turn) @ c[:, order - n] * (-1) ** n
        previous, current = current, 2 * n / kr * current - previous
    return field


def method_of(name):
    """The series, or a peer with a setting far richer than any that it is timed with."""
    scene = scene_of(name)
    k = scene.wavenumber
    if name[0] in ("disk", "cylinders"):
        return "Series", []
    if isinstance(scene.bodies[0], Kite):
        return "Nyström", [2 * int(7 * k + 100)]
    return "NGSolve", [16, min(6 / k, 0.2), 2, 10 * (name[0] == "block"), 2, 13]


def reference(name):
    scene, (method, setting) = scene_of(name), method_of(name)

    def compute():
        if method == "Series":
            return multipole_series(scene).view(float).tolist()
        return output_of(peer_command(method, name, setting))["field"]

    key = scene, scene.samples().tolist(), method, setting
    return np.array(cached("references", key, compute)).view(complex)


def error_of(field, name):
    """The relative error of a field at the samples, given as complex numbers or as their parts."""
    true = reference(name)
    return float(np.linalg.norm(np.array(field).view(complex) - true) / np.linalg.norm(true))


def verified(command, name):
    """Run a solver on a scene."""
    run = output_of(command)
    seconds = statistics.median(run["seconds"])
    return Result(seconds, run["unknowns"], error_of(run["field"], name), run["peak_mb"])
