"""Sweep the constants of fundamental solutions, and print the unknowns and the error for each."""

import sys
from contextlib import ExitStack
from functools import cache, partial
from importlib import import_module
from unittest.mock import patch

import dolfinx_pwdg as pw

from cases import solve_scene, values_at
from measure import table
from peers.scenes import scene_of
from references import error_of

SCENES = {
    "Kite": ["kite", 10],
    "4 cylinders": ["cylinders", 16, 2],
    "Block": ["block", 20],
    "Hard ellipses": ["ellipses", 20],
    "Penetrable": ["lens", 20],
}
CORNERS = ["Block"]

# For each module: the scenes that feel it, and its constants with a factor to either side.
MODULES = {
    "spaces.fundamental.sizing": (
        list(SCENES),
        {
            "DEEPEST": 1.15,
            "_SPARE_DEPTH": 1.3,
            "_LOOP_DEPTH": 1.4,
            "_CORNER_ZONE": 1.5,
            "_LONGEST_SEGMENT": 2,
        },
    ),
    "spaces.fundamental.layout": (
        list(SCENES),
        {"_OVERSAMPLING": 1.25, "_CLEAR_OF_CORNER": 2, "_FAN_SPACING": 1.4},
    ),
    "spaces.fundamental.corners": (
        CORNERS,
        {
            "_RIPPLE_SHARE": 1.25,
            "_WIDEST": 1.3,
            "_PAST_STEP": 1.5,
            "_WITHIN_STEP": 1.2,
            "_SPARE_DIGITS": 2,
        },
    ),
    "refinement.subdomains.singular_points": (
        CORNERS,
        {"_STRONG": 1.6, "_CORNER_RADIANS": 2, "_OF_LOOP": 2, "_OF_BODY": 1.5, "_DUAL_SHARE": 1.6},
    ),
    "refinement.subdomains.forecasts": (list(SCENES), {"_SPARED_DIGITS": 2.5}),
    "refinement.subdomains.trefftz": (list(SCENES), {"_AIM": 2}),
    "refinement.subdomains.estimate": (list(SCENES), {"MARGIN": 2, "_RANDOM_SHARE": 3}),
}


def outcome(title):
    """The unknowns and true error of `solve(tol=1e-6)`, and its solves if more than one."""
    scene = scene_of(SCENES[title])
    try:
        _, u = solve_scene(scene)
    except pw.ConvergenceError:
        return "fails"
    error = error_of(values_at(u, scene.samples()), SCENES[title])
    return f"{u.dim}, {error:.0e}" + f" ({len(u.history)})" * (len(u.history) > 1)


in_use = cache(outcome)


def replaced(name, used, value):
    """A context in which a constant has another value, also where it was imported by name."""
    stack = ExitStack()
    for path, module in list(sys.modules.items()):
        if path.startswith("dolfinx_pwdg.") and vars(module).get(name) is used:
            stack.enter_context(patch.object(module, name, value))
    return stack


def sweep(path, small):
    module, (titles, factors) = import_module(f"dolfinx_pwdg.{path}"), MODULES[path]
    constants = {name: getattr(module, name) for name in factors}
    if small:
        titles = titles[:1]
    rows = [["As in use", "", "", *map(in_use, titles)]]
    for name, used in list(constants.items())[: 1 if small else None]:
        for value in (used / factors[name], used * factors[name]):
            with replaced(name, used, value):
                rows.append([f"`{name}`", used, value, *map(outcome, titles)])
    title = f"`{path}`: unknowns, true error (solves) at `tol=1e-6`"
    table(title, ["Constant", "In use", "Tried", *titles], rows)


SWEEPS = {path.rpartition(".")[2]: partial(sweep, path) for path in MODULES}
