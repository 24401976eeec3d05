import numpy as np
import pytest

import geoflow
from geoflow.linalg import lapack
from geoflow.linalg.adjustment import Adjustment, undetermined


def test_moritz_worked_example():
    u = 1.445 * np.arange(5)
    between = (u[1:] + u[:-1]) / 2

    def covariance(left, right):
        return 0.126 * np.exp(-0.36 * (left[:, None] - right) ** 2)

    def line(at):
        return np.column_stack([np.ones(len(at)), at])

    matrix = covariance(u, u) + 0.01 * np.eye(5)
    assert lapack.factorise(matrix)
    solved = Adjustment(matrix, np.array([0.6108, 1.0863, 2.9034, 4.5925, 6.2714]), line(u))
    cross, prior, none = covariance(between, u), covariance(between, between), np.zeros((4, 2))
    for found, printed in [
        (solved.parameters, [0.3252, 0.9891]),
        (solved.parameter_covariance, [[0.1136, -0.0234], [-0.0234, 0.0081]]),
        (solved.values(cross, none), [-0.2221, -0.5590, -0.1052, 0.1082]),
        (solved.values(cross, line(between)), [0.8177, 1.9101, 3.7932, 5.4359]),
        (solved.covariance(cross.copy(), none, prior).diagonal(), [0.1034, 0.0564, 0.0564, 0.1034]),
        (solved.variances(cross.copy(), line(between), prior.diagonal()), [0.0131, 0.0121, 0.0121, 0.0131]),
    ]:
        np.testing.assert_allclose(found, printed, atol=2e-4)


def test_undetermined_names_the_columns_that_depend_on_each_other():
    design = np.random.default_rng(0).normal(size=(20, 5))
    assert not len(undetermined(design.T @ design))
    design[:, 3], design[:, 4] = 1e6 * design[:, 1], 0
    assert undetermined(design.T @ design).tolist() == [1, 3, 4]


def distorted_network(generator):
    source = generator.uniform(0, 30_000, (140, 2)) + [600_000, 5_200_000]
    squared = ((source[:, None] - source) ** 2).sum(axis=-1)
    distortion = np.linalg.cholesky(
        0.04 * np.exp(-squared / 8000**2) + 1e-10 * np.eye(140)
    ) @ generator.normal(size=(140, 2))
    a, b, c, d = truth = 120.0, -75.0, 1.00002 * np.cos(0.3), 1.00002 * np.sin(0.3)
    return source, source @ [[c, -d], [d, c]] + [a, b] + distortion, truth


def test_helmert_recovers_parameters_and_distortions_within_its_errors():
    generator = np.random.default_rng(0)
    points, parameters, errors, plain_errors = [], [], [], []
    for _ in range(30):
        source, target, truth = distorted_network(generator)
        known = target[:60] + generator.normal(0, 0.01, (60, 2))
        fitted = geoflow.Helmert(variance=0.04, length=8000, sigma=0.01).fit(source[:60], known)
        value, sigma = fitted.predict(source[60:])
        points.append((value - target[60:]) / sigma)
        parameters.append((fitted.parameters.value - truth) / fitted.parameters.sigma)
        errors.append(value - target[60:])
        plain = geoflow.Helmert(variance=0, length=1, sigma=0.2).fit(source[:60], known)
        plain_errors.append(plain.predict(source[60:]).value - target[60:])
    assert np.std(points) == pytest.approx(1, abs=0.1)
    assert np.std(parameters) == pytest.approx(1, abs=0.25)
    assert np.std(errors) < np.std(plain_errors) / 3


def test_helmert_refuses_a_single_place():
    with pytest.raises(geoflow.InputError, match="two places"):
        geoflow.Helmert(variance=1, length=1).fit([[0, 0], [0, 0]], [[1, 1], [1, 1]])


@pytest.mark.parametrize("size", [1, 2, 7, 150])
def test_a_system_that_needs_pivots_is_solved_and_inverted(size):
    generator = np.random.default_rng(size)
    matrix, values = generator.normal(size=(size, size)), generator.normal(size=size)
    expected = np.linalg.inv(matrix)
    system = lapack.Pivoted(matrix)
    assert system.inverse_diagonal() == pytest.approx(expected.diagonal())
    assert system.inverse() == pytest.approx(expected, abs=1e-10)
    assert system.solve(values) == pytest.approx(expected @ values)
