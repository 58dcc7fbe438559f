"""One path through fewer elements explains the soundings best. Only the phase tells which."""

import math

import numpy as np

from hil.alignment.confidence.paths import Scene
from hil.alignment.confidence.scatter import Leftover
from hil.alignment.scalars import TINY
from hil.beams.directions import unit_rows
from hil.core.check.diagnostics import Finding
from hil.core.check.evidence import DECISIVE, Evidence
from hil.core.sounder import Alert
from hil.ndarrays import Real

ORDER = 20

_ALERT = Alert(
    "dead-elements", "Some elements seem to be dead, which costs gain. `hil calibrate` names them."
)
_LOG_ODDS = math.log(50)
"""Against any one element being dead, and against a path in any one place."""
_DIFFUSE = 0.01
"""The multipath of an ordinary link, which must not pass for a fault."""


def diagnose(evidence: Evidence) -> Finding | None:
    seen, array = evidence.seen, evidence.seen.array
    if not seen.coherent or len(array.end_models) > 1 or array.is_codebook or evidence.is_censored:
        return None
    direct, scene, pairs = evidence.direct, evidence.scene, len(seen.pairs)
    dead, energy = _without_the_dead(direct)
    without = Leftover(direct.captures, energy, direct.leftover.freedom, direct.leftover.path_power)
    # Each further path has an entry for each pair and a direction to spend on noise.
    paths_cost = (len(scene.directions) - 1) * (pairs + _LOG_ODDS)
    lead = min(
        without.gain_over(direct.leftover.energy),
        without.gain_over(scene.leftover.energy) + paths_cost,
    )
    # With fewer pairs the path may have faded, and multipath is then stronger than allowed for.
    is_found = dead and lead > _LOG_ODDS * dead + 2 * DECISIVE / pairs
    return Finding(_ALERT) if is_found else None


def _without_the_dead(direct: Scene) -> tuple[int, Real]:
    """Take elements out while that pays, and return how many, with what each capture is left."""
    captures, seen = direct.captures, direct.captures.seen
    spread = np.sqrt(captures.noise + _DIFFUSE * direct.leftover.path_power * captures.exposure)
    y = seen.y / spread
    parts = seen.array.response_toward(direct.directions[0])[:, None] * seen.beams.T / spread
    dead, energy = 0, np.zeros(len(spread))
    for sent in range(y.shape[1]):
        pattern, alive = parts.sum(axis=0), list(range(len(parts)))
        while len(alive) > len(parts) / 2:
            tried = np.vstack([pattern, pattern - parts[alive]])
            fits = np.sum(np.abs(unit_rows(tried).conj() @ y[:, sent].T) ** 2, axis=-1)
            if fits.max() < fits[0] + _LOG_ODDS:
                break
            pattern = tried[fits.argmax()]
            del alive[fits.argmax() - 1]
        dead += len(parts) - len(alive)
        entries = y[:, sent] @ pattern.conj() / (np.vdot(pattern, pattern).real + TINY)
        energy += np.sum(np.abs(y[:, sent] - np.outer(entries, pattern)) ** 2, axis=0) * spread**2
    return dead, energy
