"""The precision study: published values, identities at full length, and bad input."""

import importlib.util
import sys

import flint
import mpmath
import numpy as np
import pytest

from dolfinx_pwdg.physics.fluxes import Flux
from dolfinx_pwdg.precision import arithmetic, disk_error, trace_spectrum
from dolfinx_pwdg.precision.arithmetic import gauss, real, working_precision
from dolfinx_pwdg.precision.bessel import dtn_symbols
from dolfinx_pwdg.precision.disk import cosine_series
from dolfinx_pwdg.precision.sectors import Annulus
from dolfinx_pwdg.precision.system import assemble

BINARY128 = {25: 4.507e-4, 27: 2.394e-4, 29: 1.063e-4, 31: 5.420e-5, 33: 2.555e-5}
SMALL = {"kappa": 2.0, "modes": 10, "points": 14, "error_points": 10}


def paper_annulus(p):
    return Annulus(p, kappa=8, inner=0.5, outer=1, sectors=8, center_radius=0.75, points=44)


@pytest.mark.parametrize(("p", "error"), BINARY128.items())
def test_binary128_gives_the_papers_column(p, error):
    assert disk_error(p, 113) == pytest.approx(error, rel=5e-4)


def test_each_mantissa_has_its_own_floor():
    assert disk_error(25, 53) == pytest.approx(BINARY128[25], rel=1e-2)
    assert disk_error(29, 64) == pytest.approx(BINARY128[29], rel=1e-2)
    # Roundoff has a size but no digits.
    assert disk_error(33, 53) > disk_error(33, 64) > 1.2 * BINARY128[33]


@pytest.mark.parametrize(
    "options",
    [{}, {"sectors": 5, "inner": 0.8, "outer": 1.3}, {"flux": Flux(1.0, 0.3, 0.25)}],
    ids=["default", "geometry", "flux"],
)
def test_other_problems_converge(options):
    coarse, fine = (disk_error(p, 113, **SMALL, **options) for p in (7, 15))
    assert fine < min(coarse / 10, 5e-3)


def test_centres_only_scale_the_basis():
    errors = [disk_error(7, 113, center_radius=r, **SMALL) for r in (0.0, 0.75)]
    assert errors[0] == pytest.approx(errors[1], rel=1e-14, abs=0)


def test_form_is_coercive():
    with working_precision(113):
        matrix = assemble(paper_annulus(5), 40, Flux())[0].astype(complex)
    assert np.linalg.eigvalsh((matrix - matrix.conj().T) / 2j).min() > 0


def test_traces_obey_greens_identity_to_full_length():
    with working_precision(113):
        annulus = paper_annulus(5)
        traces = [annulus.traces(3, edge) for edge in annulus.edges(3)]
        green = sum(q.conj().T @ u - u.conj().T @ q for u, q in traces)
    assert abs(green.astype(complex)).max() < 1e-30


def test_gauss_rule_is_exact_to_full_length():
    with working_precision(200):
        nodes, weights = gauss(10, real(0), real(1))
        assert abs(float(20 * np.sum(weights * nodes**19) - 1)) < 1e-57


def test_dtn_symbols_to_full_length():
    with working_precision(113):
        symbols = dtn_symbols(40, real(8), real(1))
    with mpmath.workprec(200):
        for m in (-40, 0, 7):
            slope = (mpmath.hankel2(m - 1, 8) - mpmath.hankel2(m + 1, 8)) / 2
            symbol = mpmath.mpmathify(symbols[40 + m].mid())
            assert abs(symbol - 8 * slope / mpmath.hankel2(m, 8)) < 1e-30


def test_series_cancels_the_incident_wave_on_the_disk():
    with working_precision(113):
        series = cosine_series(paper_annulus(1), np.array([real(0.5)]))[0]
        angle = real(0.7)
        scattered = sum(factor * (m * angle).cos() for m, factor in enumerate(series))
        assert abs(complex(scattered + (4 * arithmetic.I * angle.cos()).exp())) < 1e-30


def test_precision_is_restored_even_after_an_error():
    before = flint.ctx.prec, mpmath.mp.prec
    with pytest.raises(ValueError, match="kappa"):
        disk_error(3, 300, kappa=0)
    trace_spectrum(3)
    assert (flint.ctx.prec, mpmath.mp.prec) == before


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"p": 0}, "p must be an integer of at least 1"),
        ({"p": 2.5}, "p must be an integer"),
        ({"bits": 16}, "mantissa.*at least 24"),
        ({"kappa": -8}, "kappa must be positive"),
        ({"kappa": 8 - 1j}, "kappa must be real"),
        ({"inner": 1.5}, "0 < inner < outer"),
        ({"outer": np.inf}, "outer must be a finite number"),
        ({"center_radius": np.nan}, "center_radius must be a finite number"),
        ({"sectors": 1}, "sectors must be an integer of at least 2"),
        ({"modes": -1}, "modes must be an integer of at least 0"),
        ({"modes": 500}, "cannot integrate.*Use more points or fewer modes"),
        ({"p": 19, "points": 2}, "too few.*Use more points"),
        ({"error_points": 0}, "error_points must be an integer"),
        ({"flux": 0.5}, "flux must be a Flux"),
    ],
)
def test_disk_error_refuses(options, message):
    with pytest.raises(ValueError, match=message):
        disk_error(**{"p": 5, "bits": 53} | options)


def test_singular_matrix_names_the_cure():
    with working_precision(53), pytest.raises(ValueError, match="singular.*more bits"):
        arithmetic.solve(np.ones((2, 2)), np.ones((2, 1)))


def test_missing_flint_names_the_cure(monkeypatch):
    monkeypatch.setitem(sys.modules, "flint", None)
    fresh = importlib.util.module_from_spec(arithmetic.__spec__)
    with pytest.raises(ImportError, match="pip install python-flint"):
        arithmetic.__spec__.loader.exec_module(fresh)
