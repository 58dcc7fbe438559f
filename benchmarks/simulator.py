"""The simulator beside a plain NumPy loop that does the same job a trial at a time."""

import numpy as np

from hil.simulation.simulate import simulate
from timing import Row, best_s

ELEMENTS = 16
SOUNDINGS = 32
SNR_DB = 0.0


def plain_loop(trials: int, seed: int = 1) -> dict[str, float]:
    """Draw a Ricean channel, sweep, search the fine codebook, and score the beam."""
    rng = np.random.default_rng(seed)
    n = np.arange(ELEMENTS)
    snr, k_factor = 10 ** (SNR_DB / 10), 10**1.35
    leakage = np.sqrt(np.array([[1, 0.2], [0.2, 1]]) / 1.2)

    def six_bit(phases):
        return np.exp(2j * np.pi * np.round(phases * 32 / np.pi) / 64) / np.sqrt(ELEMENTS)

    beams = six_bit(2 * np.pi * np.outer(np.arange(SOUNDINGS), n) / SOUNDINGS)
    sines = np.sin(np.pi / 3) * ((np.arange(4 * ELEMENTS) + 0.5) / (2 * ELEMENTS) - 1)
    codebook = six_bit(np.pi * np.outer(sines, n))
    templates = codebook @ beams.conj().T
    templates /= np.linalg.norm(templates, axis=1, keepdims=True)

    scores = []
    for _ in range(trials):
        turn = rng.uniform(0, np.pi / 2)
        rotation = np.array([[np.cos(turn), -np.sin(turn)], [np.sin(turn), np.cos(turn)]])
        amplitudes = (rng.standard_normal(4) + 1j * rng.standard_normal(4)) / np.sqrt(6)
        amplitudes[0] = np.sqrt(k_factor)
        matrices = (leakage * np.exp(2j * np.pi * rng.random((4, 2, 2)))) @ rotation
        responses = np.exp(-1j * np.pi * np.outer(np.sin(rng.uniform(-1, 1, 4) * np.pi / 3), n))
        h = np.einsum("p,pab,pn->abn", amplitudes / np.sqrt(1 + k_factor), matrices, responses)

        noise = rng.standard_normal((2, 2, SOUNDINGS)) + 1j * rng.standard_normal((2, 2, SOUNDINGS))
        y = np.sqrt(snr / 2) * h @ beams.T + noise / np.sqrt(2)
        statistics = y @ templates.T
        best = np.argmax(np.sum(np.abs(statistics) ** 2, axis=(0, 1)))
        left, _, right = np.linalg.svd(statistics[..., best])

        through = np.moveaxis(h @ codebook.T, -1, 0)
        link_gain = abs(left[:, 0].conj() @ through[best] @ right[0].conj()) ** 2
        bound = np.linalg.svd(h.reshape(2, -1), compute_uv=False)[0] ** 2
        analog = np.linalg.svd(through, compute_uv=False)[:, 0] ** 2
        miss = analog[best] < 10**-0.3 * analog.max()
        scores.append((link_gain / bound, np.log2(1 + snr * link_gain), miss))
    return dict(zip(("gain", "rate_bps_hz", "miss_rate"), np.mean(scores, axis=0), strict=True))


def batched(trials: int, workers: int = 1) -> dict[str, float]:
    settings = {"antennas": 2 * ELEMENTS, "soundings": SOUNDINGS, "snr_db": SNR_DB}
    return simulate(trials=trials, seed=1, workers=workers, **settings)


def microseconds_a_trial(run, trials: int, repeats: int = 3) -> float:
    (taken_s,) = best_s([lambda: run(trials)], turns=repeats)
    return 1e6 * taken_s / trials


def measure() -> list[Row]:
    """Two cores pay for starting their workers."""
    plain = microseconds_a_trial(plain_loop, 3000)
    one_core = microseconds_a_trial(batched, 50_000)
    two_cores = microseconds_a_trial(lambda trials: batched(trials, 2), 1_000_000, repeats=1)
    return [
        ("Simulator, beside a plain NumPy loop", one_core, plain, "us a trial"),
        ("Simulator on two cores, beside one", two_cores, one_core, "us a trial"),
    ]
