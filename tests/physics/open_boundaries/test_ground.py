"""Half and quarter planes, against the whole plane with mirror images."""

import numpy as np
import pytest

import dolfinx_pwdg as pw

from open_problems import at, box, complex_points, on_radius, on_x, on_y, point_field, polygons

WALLS = {1: pw.Neumann(), -1: pw.Dirichlet()}
TAGS = [on_radius("sky", 1), on_radius("bump", 0.4), on_y("ground", 0), on_x("cliff", 0)]
QUARTER = [(0.4, "arc"), 1, (1j, "arc"), 0.4j]
HALF = [*QUARTER[:3], (-1, "arc"), -0.4, (0.4j, "arc")]


def whole_disk(source, convention):
    boundary = {"inner": pw.Impedance(admittance=0.5), "outer": pw.DtN()}
    problem = pw.Helmholtz(pw.annulus(0.4, 1, 8), 7, boundary, source=source, convention=convention)
    return problem.solve(tol=1e-9)


@pytest.mark.parametrize(
    ("signs", "source", "convention", "sky"),
    [
        ((1,), pw.PlaneWave(-1.0), "+iwt", pw.DtN()),
        ((-1,), pw.PointSource((0.5, 0.7)), "-iwt", pw.DtN()),
        ((1,), pw.GaussianBeam(-2.0, 0.6, (0.1, 0.2)), "-iwt", pw.DtN()),
        ((1, -1), pw.PlaneWave(-2.0), "+iwt", pw.DtN()),
        ((-1, -1), pw.PointSource((1.2, 0.9)), "-iwt", pw.DtN()),
        ((-1, 1), pw.PlaneWave(-2.5), "+iwt", pw.PML()),
        ((1,), pw.PointSource((0.3, 0.5)), "+iwt", pw.PML()),
    ],
)
def test_a_bump_on_the_ground_is_a_disk_with_images(signs, source, convention, sky, route):
    domain = polygons({"air": HALF if len(signs) == 1 else QUARTER}, TAGS)
    boundary = {"sky": sky, "bump": pw.Impedance(admittance=0.5)}
    boundary |= {tag: WALLS[sign] for tag, sign in zip(["ground", "cliff"], signs, strict=False)}
    u = pw.Helmholtz(domain, 7, boundary, source=source, convention=convention)
    u, disk = u.solve(tol=1e-6, **route), whole_disk(source, convention)

    def mirrored(field, z):
        values = field(z) + signs[0] * field(z.conj())
        return values + sum(s * (field(-z.conj()) + signs[0] * field(-z)) for s in signs[1:])

    assert u.error(lambda x: mirrored(lambda z: at(disk, z), complex_points(x))) < 1e-6
    rays = np.exp(1j * np.linspace(0, np.pi / len(signs), 7))
    far = mirrored(lambda z: disk.far_field(np.angle(z)), rays)
    assert u.far_field(np.angle(rays)) == pytest.approx(far, abs=1e-5)
    assert np.isnan([u.far_field(-0.1), at(u, 2 - 0.1j)]).all()
    if sky == pw.DtN():
        scattered = mirrored(lambda z: at(disk.scattered, z), 3 * rays)
        assert at(u.scattered, 3 * rays) == pytest.approx(scattered, abs=1e-5)


@pytest.mark.parallel
def test_flat_ground_at_a_slant_scatters_nothing(route):
    domain = polygons({"air": [0, 1, (1j, "arc"), (-1, "arc")]}, TAGS, turn=2.0)
    source = pw.PointSource((np.cos(2.5) / 2, np.sin(2.5) / 2))
    u = pw.Helmholtz(domain, 6, {"sky": pw.DtN(), ...: WALLS[-1]}, source=source)
    u, z = u.solve(tol=1e-6, **route), np.array([0.3, 0.9, 4]) * np.exp(3.3j)
    exact = point_field(6, np.exp(2.5j) / 2, z) - point_field(6, np.exp(1.5j) / 2, z)
    assert at(u, z) == pytest.approx(exact, abs=1e-6)
    assert np.abs(u.far_field([2.5, 4.0])).max() < 1e-6


@pytest.mark.parametrize("seed", range(2))
def test_a_flanged_duct_radiates_what_it_does_not_reflect_and_is_reciprocal(seed):
    width, k, angle = np.random.default_rng(seed).uniform([0.1, 3, 0.3], [0.3, 5, 2.8])
    corners = [1, (1j, "arc"), (-1, "arc"), -width, *box(-width, width, -0.3, 0)[:3]]
    domain = polygons({"air": corners}, [TAGS[0], on_y("pipe", -0.3)])
    problem = pw.Helmholtz(domain, k, {"sky": pw.DtN(), "pipe": pw.DtN(), ...: WALLS[1]})
    sent, received = problem.sweep([pw.Mode("pipe"), pw.PlaneWave(angle + np.pi)], tol=1e-6)
    t, w = np.polynomial.legendre.leggauss(30)
    radiated = np.pi / 2 * w @ np.abs(sent.far_field(np.pi / 2 * (1 + t))) ** 2 / (2 * width)
    assert radiated + sent.modes("pipe").powers.sum() == pytest.approx(1, abs=1e-5)
    [amplitude] = received.modes("pipe").amplitudes
    factor = np.exp(0.25j * np.pi) * np.sqrt(k / (2 * np.pi)) * 2 * width
    assert sent.far_field(angle) == pytest.approx(factor * amplitude, abs=1e-5)
    assert received.cross_sections().absorption == pytest.approx(
        2 * width * abs(amplitude) ** 2, abs=1e-4
    )


@pytest.mark.parallel
def test_ground_that_does_not_fit():
    def pose(corners, ground=WALLS[1], **others):
        tags = [TAGS[0], ("west", lambda z: z.real < 0), ("east", lambda z: z.real > 0)]
        boundary = {"sky": pw.DtN(), "west": ground, "east": WALLS[1]}
        return pw.Helmholtz(polygons({"air": corners}, tags), 5, boundary, **others)

    flat = [0, 1, (1j, "arc"), (-1, "arc")]
    with pytest.raises(
        ValueError, match="ground '(east|west)' is not straight.*'sky'.*level piece"
    ):
        pose([0.2j, *flat[1:]])
    with pytest.raises(ValueError, match="'sky' is not a full circle, nor half or a quarter"):
        pose([*flat[:3], (np.exp(2j), "arc")])
    with pytest.raises(ValueError, match="hard at one end.*PML"):
        pose(flat, WALLS[-1])
    with pytest.raises(ValueError, match="'west' that is neither.*PML"):
        pose(flat, pw.Impedance())
    with pytest.raises(ValueError, match="no way in"):
        pose(flat, source=pw.PointSource((0, -2)))
