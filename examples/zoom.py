"""A method of your own: sweep the sector, then look again around the strongest beam."""

import numpy as np

import hil


class Zoom:
    def __init__(self, array, soundings=32, width=1.0, **_):
        self.array, self.width = array, width
        self.count = soundings // 2
        self.sines = np.linspace(*array.sine_range, self.count)
        self.rounds = 0

    def beams(self, sines):
        return self.array.response(sines).conj() / np.sqrt(self.array.elements)

    def ask(self):
        return self.beams(self.sines) if self.rounds < 2 else None

    def tell(self, y):
        power = np.sum(np.abs(y) ** 2, axis=(0, 1))
        self.best, step = self.sines[power.argmax()], self.sines[1] - self.sines[0]
        self.sines = np.clip(self.best + self.width * np.linspace(-step, step, self.count), -1, 1)
        self.rounds += 1

    def result(self):
        return hil.Estimate(np.degrees(np.arcsin(self.best)), self.beams(self.best))
