"""The edge scale ξ, which any consistent choice would leave unseen in an accurate field."""

import pytest
from mpi4py import MPI

import dolfinx_pwdg as pw
from dolfinx_pwdg.forms.cells.discretisation import Discretisation
from dolfinx_pwdg.problem.helmholtz import model_of

import problems as paper


def test_an_interface_takes_the_papers_arithmetic_mean_of_the_wavenumbers():
    domain = paper.square(2, MPI.COMM_SELF)
    model = model_of(pw.Helmholtz(domain, {paper.BELOW: 9.0, paper.ABOVE: 4.0}, pw.Dirichlet(1)))
    xi = Discretisation(model, pw.PlaneWaves(domain, 5)).form.xi
    assert xi[model.interfaces().ravel()] == pytest.approx([6.5] * 4)
    assert set(xi) == {4, 6.5, 9}
