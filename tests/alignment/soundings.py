"""Soundings made straight from the equations of the interface."""

import numpy as np

from hil.alignment import strategy
from hil.beams import IdealArray
from hil.channel.models import draw_paths
from hil.channel.scoring import score


def normal(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def dft_beams(soundings, elements):
    cycles = np.outer(np.arange(soundings), np.arange(elements)) / soundings
    return np.exp(2j * np.pi * cycles) / np.sqrt(elements)


def random_beams(rng, *shape):
    return np.exp(2j * np.pi * rng.integers(0, 4, shape) / 4) / np.sqrt(shape[-1])


def one_path(pol_matrix, angle_deg, elements=16):
    """Return H[..., a, b, n]."""
    sine = np.sin(np.radians(angle_deg))[..., None, None, None]
    return pol_matrix[..., None] * np.exp(-1j * np.pi * np.arange(elements) * sine)


def sound(channel, beams, rng=None, *, coherent=True, noisy=True):
    y = channel @ beams.mT[..., None, :, :]
    if not coherent:
        y = y * np.exp(2j * np.pi * rng.random((*y.shape[:-3], 1, 1, y.shape[-1])))
    return y + normal(rng, *y.shape) if rng and noisy else y


def drive(search, channel, rng=None, **how):
    while (beams := search.ask()) is not None:
        search.tell(sound(channel, beams, rng, **how))
    return search.result()


def trials(method, snr_db, soundings, count, *, model="ricean", antennas=32, **options):
    """Return the estimates, their scores and the true angles of `count` seeded trials."""
    rng = np.random.default_rng(7)
    array = options.get("array") or IdealArray(antennas // 2)
    receive, transmit = options.get("pairs", (2, 2))
    paths = draw_paths(model, rng, count)
    channel = paths.matrix(array)[:, :receive, :transmit]
    search = strategy(method, antennas=antennas, soundings=soundings, **options)
    scaled = np.sqrt(10 ** (snr_db / 10) / 2) * channel
    best = drive(search, scaled, rng, coherent=options.get("coherent", True))
    scored = score(channel, best.weights, best.tx_pol, best.rx_pol, snr_db=snr_db, array=array)
    return best, scored, paths.angle_deg[:, 0]
