import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import eval_legendre

from geoflow.covariance.kernel.kernel import Component, Kernel
from geoflow.covariance.kernel.spectra import ListedSpectrum, Tail
from geoflow.geodesy.points import MEAN_RADIUS, Points
from geoflow.geodesy.quantities import MILLIGAL, QUANTITIES
from geoflow.geodesy.sites import Sites

R = MEAN_RADIUS
ANOMALY = QUANTITIES["gravity_anomaly"]
TSCHERNING_RAPP = Tail((1, 2, -24), 181)
LOW = ListedSpectrum.of(np.r_[0, 0, 1e-3 / np.arange(2, 181.0)])


def make_kernel(depth=30e3):
    return Kernel(
        (Component(TSCHERNING_RAPP, 425 * (MILLIGAL * R) ** 2, depth), Component(LOW, 3.0)), floor=-2e3
    )


def cross(kernel, left, right):
    return kernel.cross(kernel.operators(left), kernel.operators(right))


def test_tscherning_rapp_model_4_has_its_published_variance():
    s = 0.999617
    depth = R * (1 - np.sqrt(s))
    tail = Component(Tail((1, 2, -24), 3), 425.28 * (MILLIGAL * (R - depth)) ** 2, depth)
    kernel = Kernel((tail, Component(ListedSpectrum.of([0, 0, 7.5]), (MILLIGAL * R) ** 2)))
    variance = kernel.variances(kernel.operators(Sites.of(ANOMALY, Points(10, 20, 0))))
    assert variance[0] / MILLIGAL**2 == pytest.approx(1795, abs=0.5)


def test_gravsoft_covfit_table(data):
    errors = np.r_[0, 0, np.array((data / "new-mexico/egm96.edg").read_text().split(), float)][:361]
    low = errors * (MILLIGAL * R / np.maximum(np.arange(361) - 1, 1)) ** 2
    tail = Component(Tail((1, 2, -4), 361), 192.34 * (MILLIGAL * 6370e3) ** 2, 1000.0)
    kernel = Kernel((tail, Component(ListedSpectrum.of(low), 1.0)))
    sites = Sites.of(ANOMALY, Points(np.arange(10) / 6, 0, 10e3))
    published = [64.78, 45.50, 20.19, 7.13, 2.75, 1.41, 0.23, -1.14, -1.96, -1.87]
    np.testing.assert_allclose(cross(kernel, sites[:1], sites)[0] / MILLIGAL**2, published, atol=0.07)


@pytest.mark.parametrize("spectrum", [Tail((1, 2, -24), 2191), Tail((1, 2), 3), Tail((), 0), Tail((), 361)])
def test_tables_match_a_direct_legendre_sum(spectrum):
    rng = np.random.default_rng(0)
    kernel = Kernel((Component(spectrum, 1.0, 4000.0),), span=0.02)
    angle, height = np.r_[0, 10 ** rng.uniform(-3, 0, 11)], np.r_[0, rng.uniform(0, 3000, 11)]
    sites = Sites.of(ANOMALY, Points(angle, 0, height))
    n = np.arange(30_000)
    legendre = np.polynomial.legendre.legvander(np.cos(np.radians(angle)), n[-1])
    ratio = (R - 4000) ** 2 / (R * (R + height))
    terms = spectrum.variances(n) * (n - 1.0) ** 2 * ratio[:, None] ** (n + 1) * legendre
    direct = terms.sum(axis=1) / (R * (R + height))
    np.testing.assert_allclose(cross(kernel, sites[:1], sites)[0], direct, atol=3e-6 * direct[0], rtol=0)


def stencil(quantity, point, step=150.0):
    """Cartesian positions and weights that apply the quantity's operator by central differences."""
    axes = {"n": point.north()[0], "e": point.east()[0], "u": point.up()[0]}
    radius = R + point.height[0]
    positions, weights = [], []
    for term in quantity.terms:
        for name, coefficient in term.derivatives.items():
            nodes = [
                (radius * axes["u"], term.scale(point)[0] * coefficient / radius ** (term.order - len(name)))
            ]
            for axis in name:
                nodes = [(x + s * step * axes[axis], s * w / (2 * step)) for x, w in nodes for s in (1, -1)]
            positions += [x for x, _ in nodes]
            weights += [w for _, w in nodes]
    return np.array(positions, np.longdouble), np.array(weights, np.longdouble)


def potential_covariance(kernel, left, right):
    r, other = np.sqrt((left**2).sum(1))[:, None], np.sqrt((right**2).sum(1))
    cosine, n = left @ right.T / (r * other), np.arange(4000)
    total = 0
    for spectrum, scale, depth in kernel.components:
        s = (R - depth) ** 2 / (r * other)
        terms = spectrum.variances(n)[:, None, None] * s ** (n + 1)[:, None, None]
        total = total + scale * np.polynomial.legendre.legval(cosine, terms, tensor=False)
    return total


@pytest.mark.parametrize(
    "ends", [((10, 45), (10.3, 45.2)), ((30, 90), (-100, 89.8)), ((179.9, -20), (179.9, -20))], ids=str
)
def test_every_pair_of_quantities_matches_numerical_differentiation(ends):
    kernel = make_kernel()
    points = [
        Points(*end, height, elevation=900, azimuth=30) for end, height in zip(ends, (500, 2000), strict=True)
    ]
    sites = [
        Sites.concatenate([Sites.of(quantity, point) for quantity in QUANTITIES.values()]) for point in points
    ]
    positions, operators = [], []
    for point in points:
        stencils = [stencil(quantity, point) for quantity in QUANTITIES.values()]
        unique, which = np.unique(
            np.vstack([x for x, _ in stencils]).astype(float), axis=0, return_inverse=True
        )
        operator = np.zeros((len(stencils), len(unique)), np.longdouble)
        rows = np.repeat(np.arange(len(stencils)), [len(w) for _, w in stencils])
        np.add.at(operator, (rows, which.ravel()), np.concatenate([w for _, w in stencils]))
        positions.append(unique.astype(np.longdouble))
        operators.append(operator)
    expected = operators[0] @ potential_covariance(kernel, *positions) @ operators[1].T
    size = np.sqrt(np.outer(*(kernel.variances(kernel.operators(each)) for each in sites)))
    np.testing.assert_allclose(cross(kernel, *sites) / size, expected.astype(float) / size, atol=1e-3)


@given(st.integers(0, 10**6), st.sampled_from([(0, 90), (180, -10), (25, -90), (7, 46)]))
def test_mixed_matrices_are_symmetric_and_positive_definite(seed, centre):
    rng = np.random.default_rng(seed)
    latitude = np.clip(centre[1] + rng.uniform(-0.5, 0.5, 40), -90, 90)
    points = Points(centre[0] + rng.uniform(-0.5, 0.5, 40), latitude, rng.uniform(-3e3, 3e3, 40), azimuth=70)
    points = points[rng.integers(0, 40, 120)]
    code = rng.integers(0, len(QUANTITIES), 120).astype(np.int8)
    sites = Sites(
        points, code, rng.choice([0, 0, 0.1], 120), rng.choice([0, 0, 5e3], 120), np.zeros(120, bool)
    )
    kernel = make_kernel()
    matrix = cross(kernel, sites, sites)
    size = np.sqrt(np.outer(matrix.diagonal(), matrix.diagonal()))
    np.testing.assert_allclose(matrix / size, matrix.T / size, atol=1e-9)
    np.testing.assert_allclose(
        kernel.upper(kernel.operators(sites)) / size, np.triu(matrix / size), atol=1e-6
    )
    # Repeated rows make it singular, so the least eigenvalue is 0 to within the tables' part in 10^6.
    eigenvalues = np.linalg.eigvalsh(matrix / size)
    assert eigenvalues.min() > -1e-6 * eigenvalues.max()


def test_a_large_matrix_from_merged_tables_equals_its_rows_one_by_one():
    rng = np.random.default_rng(1)
    sites = Sites.of(ANOMALY, Points(*rng.uniform(0, 3, (2, 1200)), rng.uniform(0, 3000, 1200)))
    kernel = make_kernel(5e3)
    whole = cross(kernel, sites, sites)
    assert kernel._merged
    np.testing.assert_allclose(
        whole[:2], cross(make_kernel(5e3), sites[:2], sites), atol=1e-8 * whole.max(), rtol=0
    )


def test_a_block_mean_is_the_mean_of_its_points():
    kernel = make_kernel()
    offsets = (np.arange(20) + 0.5) / 20 * 0.4 - 0.2
    inside = Points(10 + offsets[:, None], 60 + offsets, 0)
    weight = np.cos(np.radians(inside.latitude))
    target = Sites.of(QUANTITIES["deflection_north"], Points(10.1, 60.3, 0))
    expected = np.average(cross(kernel, target, Sites.of(ANOMALY, inside))[0], weights=weight)
    assert cross(kernel, target, Sites.of(ANOMALY, Points(10, 60, 0), block=0.4))[0, 0] == pytest.approx(
        expected, 2e-3
    )


def test_a_series_reaches_round_the_globe():
    kernel = Kernel((Component(ListedSpectrum.of(np.eye(37)[36]), 1.0),), span=np.pi)
    angle = np.linspace(0, 180, 200)
    sites = Sites.of(QUANTITIES["disturbing_potential"], Points(angle, 0, 0))
    expected = eval_legendre(36, np.cos(np.radians(angle)))
    np.testing.assert_allclose(cross(kernel, sites[:1], sites)[0], expected, atol=2e-3)
