"""The condition numbers of equispaced waves on 32 triangles, in the raw basis and in ours."""

import dolfinx_pwdg as pw

import problems
import report

PUBLISHED = {
    3: (2.87e1, 2.70),
    7: (5.90e1, 4.01),
    11: (3.21e2, 1.53e1),
    15: (4.47e4, 1.99e1),
    19: (3.37e7, 4.46e1),
    23: (7.76e10, 8.12e2),
    27: (3.43e14, 1.69e3),
    29: (2.48e17, None),
}

domain = problems.square(4)
problem, _ = problems.transmission(domain, 12, 69)
orders = list(PUBLISHED)[: 3 if report.QUICK else None]
raw, stable = (
    [pw.condition_numbers(problem, pw.PlaneWaves(domain, p, basis=basis)) for p in orders]
    for basis in ("raw", "stable")
)

report.heading("Conditioning at ω = 12")
for p, of_raw, of_stable in zip(orders, raw, stable, strict=True):
    euclidean, graph_riesz = PUBLISHED[p]
    if euclidean < 1e13:
        report.agree(f"p = {p}: κ₂(A)", of_raw.euclidean, euclidean, 5e-3)
        report.agree(f"p = {p}: κ_GR", of_raw.graph_riesz, graph_riesz, 5e-3)
    elif graph_riesz:
        report.within_factor(f"p = {p}: κ₂(A)", of_raw.euclidean, euclidean, 3)
        report.agree(f"p = {p}: κ_GR, stable basis", of_stable.graph_riesz, graph_riesz, 5e-3)
    else:
        report.beside(f"p = {p}: κ₂(A)", of_raw.euclidean, euclidean, "roundoff")
        report.beside(f"p = {p}: κ_GR", of_raw.graph_riesz, remark="undefined in the paper too")
    report.beside(f"p = {p}: κ₂(A), stable basis", of_stable.euclidean)

labels = {"xlabel": "waves a cell", "ylabel": "condition number"}
with report.figure("conditioning", yscale="log", **labels) as axes:
    axes.plot(orders, [n.euclidean for n in raw], "o-", label="κ₂(A), raw basis")
    axes.plot(orders, [n.graph_riesz for n in raw], "s-", label="graph–Riesz")
    axes.plot(orders, [n.euclidean for n in stable], "k*-", label="κ₂(A), stable basis (ours)")
report.finish()
