"""Reprs are short, say what matters, and may be taken on one rank alone."""

import pytest

import dolfinx_pwdg as pw

from meshing import ROOT


@pytest.mark.parallel
def test_reprs():
    domain = pw.read_mesh(ROOT / "meshes/penetrable_disk.geo")
    sources = [pw.PlaneWave(angle) for angle in range(100)]
    problem = pw.Helmholtz(domain, {"disk": 3, ...: 2}, {"outer": pw.DtN()}, source=sources)
    u = problem.solve(tol=1e-3)
    cells = domain.comm.allreduce(len(domain.sides.centers))
    if domain.comm.rank == 0:
        tags = "cell tags 'disk' (2), 'air' (3); facet tags 'outer' (1)"
        assert repr(domain) == f"<Domain: {cells} triangles; {tags}>"
        assert "'disk': 3" in repr(problem) and "'outer': DtN(" in repr(problem)
        assert len(repr(problem)) < 400
        assert f"{u.dim} coefficients, estimated error {u.history[-1].error:.1e}" in repr(u)
        assert repr(u).endswith("; fundamental solutions on 'disk', 'air'>")
