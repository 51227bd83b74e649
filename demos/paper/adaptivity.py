"""Adapting to a corner and two crossing waves on the L-shape: the paper's rules, and ours."""

import time

import numpy as np

import dolfinx_pwdg as pw

import problems
import report

RUNS = {
    "pure h": {"actions": ("refine",)},
    "the paper's rules": {"rules": "paper"},
    "our rules": {},
}
domain = problems.lshape()
problem = problems.dirichlet_problem(domain, 12, problems.corner_field)
start = pw.PlaneWaves(domain, problems.equispaced(5, np.pi))

report.heading("The L-shape at κ = 12: the start")
report.agree("relative graph error", problem.solve(start).relative_residual, 0.8471)

ends, seconds = {}, {}
for name, options in RUNS.items():
    residual = 0.8 if report.QUICK and name == "the paper's rules" else 0.05
    began = time.perf_counter()
    ends[name] = pw.adapt(problem, start, residual=residual, **options)
    seconds[name] = time.perf_counter() - began

report.heading("At 5% relative graph error")
report.agree("pure h: coefficients", ends["pure h"].dim, 11290, 0.1)
if not report.QUICK:
    report.agree("the paper's rules: coefficients", ends["the paper's rules"].dim, 3329, 0.25)
report.at_most("our rules: coefficients", ends["our rules"].dim, 400)
for (name, u), cycles, error in zip(
    ends.items(), (16, 19, None), (0.0462, 0.0404, None), strict=True
):
    report.beside(f"{name}: cycles", len(u.history) - 1, cycles)
    report.beside(f"{name}: relative graph error", u.relative_residual, error)
    report.beside(f"{name}: global solves", report.evaluations(u))
    report.beside(f"{name}: seconds", round(seconds[name], 2))
    report.picture(
        u, f"lshape_{name.replace(' ', '_').replace("'", '')}", mesh=True, directions=True
    )

ends["our rules, to 0.1%"] = pw.adapt(problem, start, residual=1e-3)
labels = {"xlabel": "coefficients", "ylabel": "relative graph error"}
with report.figure("adaptivity", xscale="log", yscale="log", **labels) as axes:
    for name, u in ends.items():
        path = np.array([(step.dim, step.relative_residual) for step in u.history])
        axes.plot(*path.T, ".-", label=name)
    axes.plot([120, 884, 3329, 11290], [0.8471, 0.1278, 0.0404, 0.0462], "kx", label="as published")
report.finish()
