import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from threadpoolctl import threadpool_limits

from pypomp_core.methods.polishing.peak import PeakFit
from pypomp_core.methods.polishing.regression import information


class Regression:
    """Each term is one residual's, so the maximum and the curvature are known."""

    def __init__(self, seed, size, times, distance, noise=0.0):
        self.random = random = np.random.default_rng(seed)
        turn = np.linalg.qr(random.normal(size=(size, size)))[0]
        self.x = random.normal(size=(times, size)) * np.geomspace(3, 100, size) @ turn / times**0.5
        self.precision, self.sd = self.x.T @ self.x, noise / times**0.5
        way = random.normal(size=size)
        self.peak = way * distance / np.sqrt(way @ self.precision @ way)
        residuals = random.normal(size=times)
        self.y = self.x @ (self.peak - np.linalg.lstsq(self.x, residuals)[0]) + residuals

    def terms(self, points):
        exact = -((self.y - points @ self.x.T) ** 2) / 2
        return exact + self.random.normal(size=exact.shape) * self.sd

    def loss(self, point):
        return (point - self.peak) @ self.precision @ (point - self.peak) / 2

    def climbed(self, rounds, spoil=lambda points, terms: terms):
        surface = PeakFit(100 * np.eye(len(self.peak)))
        for _ in range(rounds):
            points = surface.design(self.random)
            surface.learn(points, spoil(points, self.terms(points)))
        return surface


@given(st.integers(0, 1000), st.integers(1, 8), st.sampled_from([12, 200]), st.floats(0, 9))
@settings(max_examples=20)
def test_an_exact_peak_is_found_with_its_curvature(seed, size, times, distance):
    truth = Regression(seed, size, times, distance)
    surface = truth.climbed(12)
    assert truth.loss(surface.centre) < 0.01 and surface.shortfall < 0.05
    ratios = np.linalg.eigvals(np.linalg.solve(truth.precision, surface.precision)).real
    assert ratios.min() > 0.7 and np.median(ratios) < 1.3


@pytest.mark.slow
def test_in_noise_the_loss_is_small_and_the_shortfall_tells_it():
    truths = [Regression(seed, 10, 400, 7, noise=2) for seed in range(20)]
    ends = [truth.climbed(10) for truth in truths]
    losses = [truth.loss(end.centre) for truth, end in zip(truths, ends, strict=True)]
    assert np.mean(losses) < 0.5 and max(losses) < 1.2
    assert 0.5 < np.mean([end.shortfall for end in ends]) / np.mean(losses) < 2
    assert np.mean([end.noise for end in ends]) == pytest.approx(4, rel=0.1)
    assert min(truth.climbed(1).shortfall for truth in truths) > 2


def test_filters_that_miss_badly_do_not_throw_it_off():
    def spoil(points, terms):
        terms[1:, :, 0] -= 30 * (truth.random.random(terms[1:].shape[:2]) < 0.05)
        return terms

    losses = []
    for seed in range(10):
        truth = Regression(seed, 6, 400, 5, noise=1)
        losses.append(truth.loss(truth.climbed(10, spoil).centre))
    assert max(losses) < 0.6


def test_the_bits_do_not_depend_on_the_threads_of_blas():
    ends = []
    for threads in (1, 2):
        truth = Regression(1, 13, 100, 5, noise=2)
        with threadpool_limits(threads, "blas"):
            ends.append(truth.climbed(8).centre.tolist())
    assert ends[0] == ends[1]


def test_noise_is_not_taken_for_curvature():
    truth = Regression(1, 3, 2000, 0, noise=0)
    moves = np.linalg.inv(np.linalg.cholesky(truth.precision))
    points = truth.peak + np.stack([moves, -moves], axis=1)
    terms, scatter = truth.terms(points), np.zeros(2000)
    scatter[7] = 100
    terms[:, 0, 7] += 10
    white = (points - truth.peak) @ np.linalg.inv(moves)
    assert information(white, terms, 0, scatter) == pytest.approx(np.eye(3), abs=0.15)
    assert information(white, terms, 0, 0 * scatter).max() > 20
    assert information(white[:2], terms[:2], 0, scatter) is None


ROUGH = {
    "steps": lambda z: -np.floor(np.abs(z)),
    "cliff": lambda z: np.where(z > 1, -1e300, -(z**2)),
    "exponential": lambda z: z - np.exp(np.minimum(z, 700)),
    "kink": lambda z: -np.abs(z),
    "flat": lambda z: 0 * z,
    "holes": lambda z: np.where(np.sin(7 * z) > 0.95, np.nan, -(z**2)),
}


@pytest.mark.slow
@pytest.mark.parametrize("shape", ROUGH)
@given(st.integers(0, 1000), st.integers(1, 4), st.integers(-3, 10))
@example(0, 4, 5)
@example(4, 4, 5)
@settings(max_examples=8)
def test_on_any_surface_the_numbers_stay_finite(shape, seed, size, power):
    random = np.random.default_rng(seed)
    x = random.normal(size=(size, 5)) * 10.0 ** np.linspace(0, power, size)[:, None]
    surface = PeakFit(100 * np.eye(size))
    for _ in range(10):
        points = surface.design(random)
        surface.learn(points, ROUGH[shape](points @ x - 0.5))
    assert np.isfinite([*surface.estimate, surface.shortfall]).all()
    assert np.linalg.eigvalsh(surface.precision).min() > 0.9
