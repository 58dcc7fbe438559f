"""A tracker of your own: probe to each side of the last beam, and move toward the stronger."""

import numpy as np

import hil


class Dither:
    def __init__(self, array, dwell=8, **_):
        self.array, self.dwell = array, dwell
        self.sine = None

    def beams(self, sines):
        return self.array.response(np.clip(sines, -1, 1)).conj() / np.sqrt(self.array.elements)

    def step(self, snr_db):
        if self.sine is None:  # at the start, and after a loss
            return hil.strategy("soft", array=self.array, snr_db=snr_db, coherent=False)
        self.y, self.sides = None, self.sine + np.array([-0.7, 0.7]) / self.array.elements
        return self

    def ask(self):
        return np.repeat(self.beams(self.sides), self.dwell, axis=0) if self.y is None else None

    def tell(self, y):
        self.y = y

    def result(self):
        sums = self.y.reshape(-1, 2, self.dwell).sum(axis=-1)  # a dwell has one carrier phase
        sine = np.clip(np.average(self.sides, weights=np.sum(np.abs(sums) ** 2, axis=0)), -1, 1)
        return hil.Estimate(np.degrees(np.arcsin(sine)), self.beams(sine))

    def update(self, result):
        self.sine = np.sin(np.radians(result.angle_deg)) if result.linked else None
        return "locked" if result.linked else "lost"
