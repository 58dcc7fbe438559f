"""The best of all beams, from the received power of a few.

Which of `likelihood`'s models a lab has is fitted to its sweeps by marginal likelihood, so there
is nothing to tune. So is the share of sweeps that no template explains. The answer is the beam
with the highest posterior mean.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from hil.ndarrays import Flags, Ints, Real
from hil.power_logs.likelihood import Match, Model, Sweeps, normalise, over_floor
from hil.power_logs.misfit import NoTemplate
from hil.power_logs.readings import Readings
from hil.power_logs.templates import miss_chances, overlap_of
from hil.progress import report_progress

NO_BEAM = -1

_EXPONENTS = (0.1, 0.25, 0.5, 1.0)
# Relative to the peak. A negative one takes away that share of the template's own floor.
_FLOORS = (-0.9, -0.5, 0.0, 0.003, 0.01, 0.03, 0.1, 0.3)
_SPREADS_DB = (0.15, 0.3, 0.6, 1.2, 2.4, 4.8)  # the last is for strong multipath
_BLIND_SPREAD_DB = 2.4
_DROP_RATES = (0.01, 0.05, 0.15, 0.4)
_FITTING_SWEEPS = 96
_MODELS_KEPT = 8
_COINCIDENCE = 3
"""The staler the templates, the likelier that one fits by chance: the odds of a misfit are divided
by this power of the share that they explain. Fitted on the cases of benchmarks/power_sweeps.py."""
_CHUNK_CELLS = 2**19


@dataclass(frozen=True, eq=False)
class BeamChoice:
    """Each is (sweeps,)."""

    beam: Ints
    """A column of the templates, or NO_BEAM for a sweep with no reading."""
    power_db: Real
    """The reading expected on that beam."""
    miss_probability: Real
    """That the beam is more than 3 dB below the best."""
    misfit: Flags
    """Whether it is likelier than not that no template explains the sweep."""


class Fit(NamedTuple):
    shares: dict[Model, float]
    """Of the sweeps, up to a common factor."""
    drop_rate: float
    no_template: NoTemplate
    explained: float
    """The share of the sweeps that some template explains."""

    @property
    def misfit_weight(self) -> float:
        """Beside `shares`."""
        odds = (1 - self.explained) / self.explained
        return sum(self.shares.values()) * odds / self.explained**_COINCIDENCE


def choose_beams(
    readings: Readings,
    sounded: Ints,
    templates: Real,
    advance: Callable[[int], None] = lambda _sweeps: None,
    probes: Flags | None = None,
) -> BeamChoice:
    """Pick a beam for each sweep. The readings' column k is the templates' `sounded[k]`.

    `probes` marks the templates' beams that are never picked.
    """
    total = len(readings.power_db)
    choice = BeamChoice(
        np.full(total, NO_BEAM), np.full(total, np.nan), np.ones(total), np.zeros(total, bool)
    )
    useful = np.ones(templates.shape[1], bool) if probes is None else ~probes

    def pick(rows: Ints, power_db: Real, miss: Real) -> None:
        beams = np.where(useful, power_db, -np.inf).argmax(axis=1)
        cells = np.arange(len(rows)), beams
        choice.beam[rows], choice.power_db[rows] = beams, power_db[cells]
        choice.miss_probability[rows] = miss[cells]
        advance(len(rows))

    # A sweep that heard every beam leaves nothing to estimate.
    is_full = len(sounded) == templates.shape[1]
    complete = np.flatnonzero(is_full & ~np.isnan(readings.power_db).any(axis=1))
    if len(complete):
        power_db = readings.power_db[np.ix_(complete, np.argsort(sounded))]
        pick(complete, power_db, np.zeros_like(power_db))
    partial = np.setdiff1d(np.flatnonzero(~np.isnan(readings.power_db).all(axis=1)), complete)
    if not len(partial):
        return choice

    report_progress("fitting the errors")
    posterior = _Posterior(fit_errors(readings, sounded, templates), sounded, templates, useful)
    step = max(1, _CHUNK_CELLS // max(templates.shape))
    for rows in np.split(partial, range(step, len(partial), step)):
        power_db, miss, misfit = posterior.of(readings.power_db[rows], readings.sensitivity_db)
        choice.misfit[rows] = misfit > 0.5
        pick(rows, power_db, miss)
    return choice


def fit_errors(readings: Readings, sounded: Ints, templates: Real) -> Fit:
    """Find how the sweeps differ from the templates, from a sample of them."""
    heard_db = readings.power_db[~np.isnan(readings.power_db).all(axis=1)]
    places = np.linspace(0, len(heard_db) - 1, min(len(heard_db), _FITTING_SWEEPS))
    sample_db = heard_db[places.astype(int)]
    sweeps = Sweeps(sample_db, readings.sensitivity_db, templates[:, sounded])
    no_template = NoTemplate(heard_db, templates[:, sounded])
    unexplained = no_template.log_likelihood(sample_db)
    last: dict[tuple[float, float], Match] = {}

    def match(model: Model) -> Match:
        """Models that differ only in their spread follow one another, and share the work."""
        if model[:2] not in last:
            last.clear()
            last[model[:2]] = Match(sweeps, sounded, templates, model)
        return last[model[:2]]

    def evidence(models: list[Model], drop_rate: float) -> Real:
        """Return (sweeps, models), and last the evidence for no template."""
        of_models = (normalise(match(m).log_likelihood(m, drop_rate))[1] for m in models)
        return np.column_stack([*of_models, unexplained])

    models = [Model(*values) for values in product(_EXPONENTS, _FLOORS, _SPREADS_DB)]
    shares = _mixture(evidence(models, max(float(np.mean(~sweeps.heard)) / 2, _DROP_RATES[0])))
    # Few sweeps cannot rule many models out, and are cheap to try them on.
    kept = np.argsort(-shares[:-1])[: _MODELS_KEPT * _FITTING_SWEEPS // len(sample_db)]
    models, shares = [models[k] for k in kept], shares[[*kept, -1]]
    drop_rate = max(
        _DROP_RATES, key=lambda rate: normalise(evidence(models, rate) + np.log(shares))[1].sum()
    )
    by_model = dict(zip(models, shares[:-1].tolist(), strict=True))
    return Fit(by_model, drop_rate, no_template, float(1 - shares[-1] / shares.sum()))


def _mixture(log_evidence: Real) -> Real:
    """Fit the shares of (sweeps, models) by expectation-maximisation, under a weak even prior."""
    shares: Real = np.ones(log_evidence.shape[1])
    for _ in range(40):
        shares = normalise(log_evidence + np.log(shares))[0].sum(axis=0) + 4 / len(shares)
    return shares


class _Posterior:
    """Averages over the templates, over the fitted models, and over there being no template."""

    def __init__(self, fit: Fit, sounded: Ints, templates: Real, useful: Flags) -> None:
        self._fit, self._sounded, self._templates = fit, sounded, templates
        self._useful = useful
        overlap = overlap_of(templates, sounded)
        # The more of the beams were sounded, the more a reading counts; with all, it is the truth.
        noise = 0.3 * (1 - len(sounded) / templates.shape[1])
        self._carry = np.linalg.solve(overlap[:, sounded] + noise * np.eye(len(sounded)), overlap)
        # Beams overlap as the templates say, as far as those hold for the rest of the log.
        alone = np.eye(templates.shape[1])[sounded]
        self._blind_carry = alone + fit.explained * (self._carry - alone)
        # With no template, the strongest sounded beam misses as it would under wide errors.
        chances = miss_chances(10 * np.log10(templates), _BLIND_SPREAD_DB, useful)
        strongest = sounded[(templates * useful)[:, sounded].argmax(axis=1)]
        self._blind_miss = np.ones(templates.shape[1])
        self._blind_miss[sounded] = chances[np.arange(len(templates)), strongest].mean()

    def of(self, power_db: Real, sensitivity_db: float) -> tuple[Real, Real, Real]:
        """Return each beam's expected reading and chance of a miss, and the chance of a misfit."""
        fit, sounded = self._fit, self._sounded
        sweeps = Sweeps(power_db, sensitivity_db, self._templates[:, sounded])
        mean_db, miss, evidence = self._by_templates(sweeps)
        # An echo is in no template, but it shows in the readings, and in beams that overlap them.
        amplitude, read = 10 ** (mean_db / 20), sweeps.raised(0.5)
        surprise = (read - amplitude[:, sounded]) * sweeps.heard
        amplitude = np.maximum(amplitude + surprise @ self._carry, 1e-3 * amplitude)

        unexplained = fit.no_template.log_likelihood(power_db) + np.log(fit.misfit_weight)
        misfit = normalise(np.column_stack([evidence, unexplained]))[0][:, 1:]
        usual = read.mean(axis=1, keepdims=True)
        blind = usual + (read - usual) @ self._blind_carry
        amplitude += misfit * (blind - amplitude)
        miss += misfit * (self._blind_miss - miss)
        return 20 * np.log10(amplitude.clip(1e-15)) + sweeps.peak_db, miss, misfit[:, 0]

    def _by_templates(self, sweeps: Sweeps) -> tuple[Real, Real, Real]:
        """Return the mean in dB below the top reading, the chances of a miss, and the evidence."""
        templates, evidences, means = self._templates, [], []
        for model, share in self._fit.shares.items():
            match = Match(sweeps, self._sounded, templates, model)
            posterior, evidence = normalise(match.log_likelihood(model, self._fit.drop_rate))
            shapes_db = 10 * np.log10(over_floor(templates, templates, model.floor))
            level_db = np.vecdot(posterior, match.level_db)[:, None]
            weights = sweeps.unlisted(posterior, len(templates))
            miss = weights @ miss_chances(shapes_db, model.spread_db, self._useful)
            means.append([weights @ shapes_db + level_db, miss])
            evidences.append(evidence + np.log(share))
        shares, evidence = normalise(np.transpose(evidences))
        mean_db, miss = np.einsum("sm,mqsb->qsb", shares, means)
        return mean_db, miss, evidence
