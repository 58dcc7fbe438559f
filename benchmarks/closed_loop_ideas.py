"""Ways to close the loop, side by side: 32 antennas, `ricean`, -10 dB, 8 rounds.

Each idea changes one thing in a plain loop, which keeps a one-path posterior under a Gaussian
prior on A. Run: python benchmarks/closed_loop_ideas.py
"""

import numpy as np

from hil import simulate
from hil.alignment.estimators.polarization import polarization_weights
from hil.alignment.strategies.closed_loop.narrow import NarrowBeams
from hil.alignment.strategies.hierarchical import level_beams
from hil.beams import IdealArray
from hil.channel.models import draw_paths
from hil.channel.noise import complex_noise
from hil.channel.scoring import score

ARRAY, SNR_DB, ROUNDS, TRIALS, BUDGETS = IdealArray(16), -10, 8, 10_000, (60, 96)
PAIR_POWER = 10 ** (SNR_DB / 10) / 4
NARROW = NarrowBeams(ARRAY, 6)
RESPONSE = ARRAY.response(ARRAY.space.sines[0])
PATTERNS = NARROW.beams @ RESPONSE.T


class Loop:
    """Draws each round's beams from the posterior. Axes are (trials, sines, ...)."""

    def __init__(self, trials, rng):
        self.rng = rng
        self.precision = np.tile(
            np.eye(2, dtype=complex) / PAIR_POWER, (trials, len(RESPONSE), 1, 1)
        )
        self.matched = np.zeros_like(self.precision)

    def opening(self):
        return level_beams(ARRAY, 16, 6)

    def beams(self, count):
        steps = (np.arange(count) + self.rng.random((len(self.mass), 1))) / count
        return NARROW.beams[(self.mass.cumsum(1)[:, None, :-1] < steps[..., None]).sum(-1)]

    def precoders(self, beams):
        """Return (trials, beams, chain, pilot): by default, each chain sends its own pilot."""
        return np.broadcast_to(np.eye(2), (*beams.shape[:2], 2, 2))

    def sound(self, channels, beams, precoders):
        y = np.einsum("tabn,tln->tlab", channels, beams) @ precoders
        y += complex_noise(self.rng, y.shape)
        gains = RESPONSE @ beams.mT
        back = precoders.conj().mT
        for total, weights, terms in (
            (self.matched, gains.conj(), y @ back),
            (self.precision, np.abs(gains) ** 2, precoders @ back),
        ):
            total += (weights @ terms.reshape(*beams.shape[:2], 4)).reshape(total.shape)
        self.covariance = np.linalg.inv(self.precision)
        self.mean = self.matched @ self.covariance
        evidence = np.sum(self.mean * self.matched.conj(), axis=(2, 3)).real
        evidence -= 2 * np.log(np.linalg.det(self.precision).real)
        mass = np.exp(evidence - evidence.max(1, keepdims=True)) / np.sqrt(
            1 - ARRAY.space.sines[0] ** 2
        )
        self.mass = mass / mass.sum(1, keepdims=True)

    def expected_through(self, beams):
        """Return the posterior mean of the (trials, beams, 2, 2) channel through each beam."""
        return np.einsum(
            "ts,tsab,tls->tlab", self.mass, self.mean, beams @ RESPONSE.T, optimize=True
        )


class WideEarlyBeams(Loop):
    """Opens with four beams of a quarter of the sector, each sounded four times."""

    def opening(self):
        return np.repeat(level_beams(ARRAY, 4, 6), 4, axis=0)


class HalvingBeams(Loop):
    """After hiePM: the codewords, of any width, whose cells hold nearest to half the posterior."""

    def beams(self, count):
        widths = (2, 4, 8, 16, 32)
        codebook = np.concatenate([level_beams(ARRAY, cells, 6) for cells in widths])
        held = np.hstack([self.mass.reshape(len(self.mass), n, -1).sum(-1) for n in widths])
        return codebook[np.argsort(np.abs(held - 0.5))[:, np.arange(count) % 3]]


class MostInformation(Loop):
    """At a low SNR, a beam's expected information is the posterior variance of its output."""

    def beams(self, count):
        power = np.sum(np.abs(self.mean) ** 2, axis=(2, 3))
        power += 2 * np.trace(self.covariance, axis1=2, axis2=3).real
        everyone = np.broadcast_to(NARROW.beams, (len(power), *NARROW.beams.shape))
        variance = (self.mass * power) @ np.abs(PATTERNS.T) ** 2
        variance -= np.sum(np.abs(self.expected_through(everyone)) ** 2, axis=(2, 3))
        chosen = []
        for _ in range(count):
            chosen.append(variance.argmax(1))
            variance *= np.exp(-0.5 * NARROW.gains[chosen[-1]])
        return NARROW.beams[np.transpose(chosen)]


class MostProbability(Loop):
    """The choice of beams that `closed-loop` makes."""

    def beams(self, count):
        return NARROW.choose(None, self.mass, None, count)


class PrecodedPilots(MostProbability):
    """Moves most of the power to the polarization that each beam is expected to favour."""

    def precoders(self, beams):
        _, strong = polarization_weights(self.expected_through(beams))
        weak = strong[..., ::-1].conj() * [1, -1]
        return np.stack([strong * np.sqrt(1.6), weak * np.sqrt(0.4)], axis=-1)


def mean_gain(idea, budget, batch=500):
    gains = []
    for seed in range(TRIALS // batch):
        rng = np.random.default_rng(seed)
        channels = draw_paths("ricean", rng, batch).matrix(ARRAY)
        loop, scaled = idea(batch, rng), np.sqrt(2 * PAIR_POWER) * channels
        beams = np.tile(loop.opening(), (batch, 1, 1))
        loop.sound(scaled, beams, Loop.precoders(loop, beams))
        for looks in np.array_split(np.arange(budget - 16), ROUNDS - 1):
            beams = loop.beams(len(looks))
            loop.sound(scaled, beams, loop.precoders(beams))
        weights = NARROW.beams[(loop.mass @ NARROW.gains.T).argmax(1)]
        rx_pol, tx_pol = polarization_weights(loop.expected_through(weights[:, None])[:, 0])
        gains.append(score(channels, weights, tx_pol, rx_pol, snr_db=SNR_DB, array=ARRAY).gain)
    return np.mean(gains)


if __name__ == "__main__":
    print(f"{'soundings':16}", *(f"{budget:6}" for budget in BUDGETS))
    for idea in (Loop, *Loop.__subclasses__(), PrecodedPilots):
        print(f"{idea.__name__:16}", *(f"{mean_gain(idea, n):6.3f}" for n in BUDGETS), flush=True)
    ours = {"method": "closed-loop", "snr_db": SNR_DB, "trials": TRIALS, "seed": 1}
    print(
        f"{'closed-loop':16}", *(f"{simulate(soundings=n, **ours)['gain']:6.3f}" for n in BUDGETS)
    )
