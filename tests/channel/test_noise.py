import numpy as np
from scipy import stats

from hil.channel.noise import complex_noise, random_phasors


def test_noise_is_white_circular_and_normal():
    noise = complex_noise(np.random.default_rng(1), (3, 66_667)).ravel()
    for part in (noise.real, noise.imag):
        assert stats.kstest(part * np.sqrt(2), "norm").pvalue > 0.001
    for product in (noise**2, noise[1:] * noise[:-1].conj()):
        assert abs(product.mean()) < 4 * np.sqrt(2 / len(noise))


def test_phasors_are_uniform_on_the_unit_circle():
    phasors = random_phasors(np.random.default_rng(1), (100_000,))
    np.testing.assert_allclose(np.abs(phasors), 1, atol=1e-6)
    assert stats.kstest(np.angle(phasors), "uniform", (-np.pi, 2 * np.pi)).pvalue > 0.001
