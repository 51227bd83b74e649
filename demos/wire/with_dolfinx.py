"""Violet light meets a gold wire in water. The unknown is the scattered electric field."""

from pathlib import Path

import gmsh
import numpy as np
from mpi4py import MPI

import ufl
from dolfinx import fem
from dolfinx.fem.petsc import LinearProblem
from dolfinx.io.gmsh import model_to_mesh

radius, k0, towards = 0.05, 2 * np.pi / 0.4, np.pi / 4
gold, water, index = -1.0782 + 5.8089j, 1.33**2, 1.33
GOLD, WATER, comm = 1, 2, MPI.COMM_WORLD

gmsh.initialize(interruptible=False)
gmsh.option.setNumber("General.Terminal", 0)
if comm.rank == 0:
    gmsh.open(str(Path(__file__).parents[2] / "meshes" / "wire.geo"))
    gmsh.model.mesh.generate(2)
    gmsh.model.mesh.setOrder(2)
data = model_to_mesh(gmsh.model, comm, 0, gdim=2)
gmsh.finalize()

V = fem.functionspace(data.mesh, ("N1curl", 3))
x, n = ufl.SpatialCoordinate(data.mesh), ufl.FacetNormal(data.mesh)
t = ufl.perp(n)
dx = ufl.Measure("dx", data.mesh, subdomain_data=data.cell_tags, metadata={"quadrature_degree": 8})
ds = ufl.Measure("ds", data.mesh, metadata={"quadrature_degree": 8})
d = ufl.as_vector([np.cos(towards), np.sin(towards)])
incident = ufl.perp(d) * ufl.exp(1j * index * k0 * ufl.dot(d, x))

# Far out, an outgoing wave has curl E ≈ (iκ + 1/2r) E·t. Here r = 1.
E, v = ufl.TrialFunction(V), ufl.TestFunction(V)
E = LinearProblem(
    ufl.inner(ufl.curl(E), ufl.curl(v)) * dx
    - k0**2 * (gold * ufl.inner(E, v) * dx(GOLD) + water * ufl.inner(E, v) * dx(WATER))
    - (1j * index * k0 + 0.5) * ufl.inner(ufl.dot(E, t), ufl.dot(v, t)) * ds,
    k0**2 * (gold - water) * ufl.inner(incident, v) * dx(GOLD),
    petsc_options={"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"},
    petsc_options_prefix="wire_",
).solve()


def efficiency(power):
    return comm.allreduce(fem.assemble_scalar(fem.form(power))).real / (index * 2 * radius)


absorption = efficiency(k0 * gold.imag * ufl.inner(E + incident, E + incident) * dx(GOLD))
scattering = efficiency(index * ufl.inner(ufl.dot(E, t), ufl.dot(E, t)) * ds)
unknowns = V.dofmap.index_map.size_global
if comm.rank == 0:
    print(f"absorption {absorption:.9f}, scattering {scattering:.9f}, unknowns {unknowns}")
