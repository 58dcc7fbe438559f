"""Power sweeps from first principles, sharing no code with the estimator."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Lab:
    elements: int = 16
    beams: int = 64
    sounded: int = 8
    pseudo_random: bool = False
    k_factor_db: float = 13.0
    snr_db: float = 35.0
    """Of the best beam."""
    level_spread_db: float = 5.0
    jitter_db: float = 0.5
    angle_step_deg: float = 1.0
    dropped: float = 0.0
    dropped_as: float = np.nan
    clip_db: float = -np.inf
    clipped_as: float | None = None
    step_db: float = 0.01

    def measure(self, seed, sweeps=300, training=600):
        rng = np.random.default_rng(seed)
        weights = self._weights(rng)
        angles_deg = np.arange(-60, 60.01, self.angle_step_deg)
        patterns_db = 20 * np.log10(np.abs(self._field(angles_deg, weights)) + 1e-3)
        patterns_db += rng.normal(0, 0.5, patterns_db.shape)
        truth_db, logged_db = self._sweeps(rng, weights, sweeps + training)
        sounded = ((np.arange(self.sounded) + 0.5) * self.beams / self.sounded).astype(int)
        return Logs(
            angles_deg,
            patterns_db,
            logged_db[sweeps:],
            sounded,
            logged_db[:sweeps, sounded],
            truth_db[:sweeps],
        )

    def _weights(self, rng):
        if self.pseudo_random:
            return 1j ** rng.integers(4, size=(self.beams, self.elements))
        sines = np.linspace(-0.85, 0.85, self.beams)
        phases = np.pi * np.outer(sines, np.arange(self.elements))
        return np.exp(1j * (phases + rng.normal(0, 0.25, phases.shape)))

    def _field(self, angles_deg, weights):
        sines = np.sin(np.radians(angles_deg))[..., None]
        return np.exp(-1j * np.pi * sines * np.arange(self.elements)) @ weights.T / self.elements

    def _sweeps(self, rng, weights, count):
        gains = rng.normal(size=(count, 4, 2)) @ [1, 1j] / np.sqrt(6)
        gains *= 10 ** (-self.k_factor_db / 20)
        gains[:, 0] = 1
        paths = self._field(rng.uniform(-58, 58, (count, 4)), weights)
        field = np.einsum("sp,spb->sb", gains, paths)
        field /= np.abs(field).max(axis=1).mean()
        field *= 10 ** (rng.normal(0, self.level_spread_db, (count, 1)) / 20)
        noise = rng.normal(size=(*field.shape, 8, 2)) @ [1, 1j] * 10 ** (-self.snr_db / 20) / 2**0.5
        logged = 10 * np.log10(np.mean(np.abs(field[..., None] + noise) ** 2, axis=-1)) - 45
        logged += rng.normal(0, self.jitter_db, logged.shape)
        logged = np.round(logged / self.step_db) * self.step_db
        logged[logged <= self.clip_db] = self.clipped_as or self.clip_db
        logged[rng.random(logged.shape) < self.dropped] = self.dropped_as
        return 20 * np.log10(np.abs(field)), logged


@dataclass(frozen=True)
class Logs:
    angles_deg: np.ndarray
    patterns_db: np.ndarray
    training_db: np.ndarray
    sounded: np.ndarray
    readings_db: np.ndarray
    truth_db: np.ndarray

    def loss_db(self, beams):
        return np.mean(self.truth_db.max(axis=1) - self.truth_db[np.arange(len(beams)), beams])

    @property
    def strongest_loss_db(self):
        return self.loss_db(self.sounded[np.nan_to_num(self.readings_db, nan=-999).argmax(axis=1)])


LABS = {
    "steered": Lab(),
    "small array": Lab(elements=8, beams=32, sounded=6),
    "large array": Lab(elements=32, beams=128, sounded=20),
    "pseudo-random": Lab(pseudo_random=True, sounded=12),
    "pseudo-random, clean": Lab(pseudo_random=True, elements=32, sounded=10, k_factor_db=30),
    "multipath": Lab(k_factor_db=4, sounded=12),
    "high floor": Lab(snr_db=8, level_spread_db=2, jitter_db=0.2, sounded=12),
    "empty cells": Lab(dropped=0.2, sounded=12),
    "drop-outs as -100": Lab(pseudo_random=True, dropped=0.2, dropped_as=-100, sounded=16),
    "clipped": Lab(clip_db=-60, sounded=12),
    "weak as -100": Lab(pseudo_random=True, clip_db=-54, clipped_as=-100, sounded=16),
    "coarse": Lab(angle_step_deg=5, step_db=1, sounded=12),
}
