import numpy as np
import pytest

from hil.calibration.fit import find_dead, fit_elements, probing_beams


def sweep(rng, gains, blocks, *, free, leak=0):
    beams = probing_beams(len(gains), blocks, 6, rng)
    turns = np.exp(2j * np.pi * rng.random(len(beams) if free else 1))
    noise = rng.normal(size=(2, len(beams), 2)) @ [1, 1j] / np.sqrt(2)
    return np.outer([0.6, 0.8j], turns * (beams @ gains + leak)) + noise, beams


def phase_errors_deg(found, gains):
    ratio = found * gains.conj()
    return np.angle(ratio * ratio.sum().conj(), deg=True)


@pytest.mark.parametrize(("coherent", "cost"), [(True, 1), (False, np.sqrt(2))])
def test_errors_are_at_the_bound_and_are_reported_truly(coherent, cost):
    """A phase has variance 1 / (2 SNR blocks); magnitudes carry half the information."""
    rng = np.random.default_rng(1)
    errors_deg, reported_deg = [], []
    for _ in range(30):
        gains = 20 * np.exp(2j * np.pi * rng.random(16))
        sweeps = [sweep(rng, gains, 12, free=not coherent) for _ in range(2)]
        fit = fit_elements(sweeps, coherent=coherent)
        errors_deg.append(phase_errors_deg(fit.gains, gains))
        reported_deg.append(fit.error_deg)
    bound_deg = cost * np.degrees(np.sqrt(1 / (2 * 400 * 24)))
    assert np.std(errors_deg) == pytest.approx(bound_deg, rel=0.15)  # 480 phases: 3% a sigma
    assert np.mean(reported_deg) == pytest.approx(np.std(errors_deg), rel=0.2)


@pytest.mark.slow
@pytest.mark.parametrize("coherent", [True, False])
@pytest.mark.parametrize("elements", [2, 16])
def test_noise_alone_is_never_a_good_fit(coherent, elements):
    rng = np.random.default_rng(2)
    for _ in range(5):
        silent = sweep(rng, np.zeros(elements), 384, free=False)
        assert fit_elements([silent], coherent=coherent).error_deg > 3


@pytest.mark.parametrize("coherent", [True, False])
def test_a_leak_is_measured_and_biases_no_element(coherent):
    rng = np.random.default_rng(3)
    gains = 20 * np.exp(2j * np.pi * rng.random(16))
    leak = 40j  # an average beam gives 20, since its weights have unit norm
    fit = fit_elements([sweep(rng, gains, 12, free=not coherent, leak=leak)], coherent=coherent)
    assert np.abs(phase_errors_deg(fit.gains, gains)).max() < 4  # 5 sigma
    assert fit.leak_db == pytest.approx(6, abs=0.3)


def test_dead_elements_are_found_even_when_most_are():
    gains = np.array([[[1.0, 0.02, 0.01, 0.03], [1.0, 0.6, 1.4, 0.1]]])
    assert find_dead(gains).tolist() == [[False, True, True, True], [False, False, False, True]]
