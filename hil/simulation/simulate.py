"""One setting of the simulator, run for many trials and kept nowhere."""

import secrets
from collections.abc import Callable
from typing import Any

from hil.alignment.registry import Method, find_method
from hil.alignment.tracking.registry import find_tracker
from hil.files.settings import validated
from hil.limits import MAX_SEED, MAX_TRIALS, check_count
from hil.notebook import notebook_progress
from hil.simulation.experiment import Trials
from hil.simulation.logs import LogSimulation, method_of
from hil.simulation.montecarlo import Simulation
from hil.simulation.summary import Summary
from hil.simulation.tally import Sums, add_sums, with_intervals
from hil.simulation.workers import map_jobs

_USUAL_TRIALS = 10_000


def planned(trials: int | None, options: dict[str, Any]) -> tuple[Simulation | LogSimulation, int]:
    """Return the experiment that the options of `simulate` describe, and its number of trials."""
    if trials is not None:
        trials = check_count("trials", trials, MAX_TRIALS)
    options = options | {"method": method_of(options)}
    if of_method := options.pop("method_options", None):
        find = find_tracker if options.get("track") else find_method
        options["method"] = find(options["method"]).with_options(of_method)
    if LogSimulation.is_meant_by(options):
        log = validated(LogSimulation, options, "simulate")
        return log, log.trials_within(trials)
    return validated(Simulation, options, "simulate"), trials or _USUAL_TRIALS


def simulate(
    *,
    trials: int | None = None,
    seed: int | None = None,
    workers: int = 1,
    advance: Callable[[int], None] | None = None,
    **options: Any,
) -> Summary:
    """Return the settings, and the mean and 95% interval of each figure, as `hil simulate` does.

    `options` are the fields of `Simulation`; `array` and `rx_array` take array models, and
    `method` a callable too, with `method_options`. If `channel` is a measured log they are those
    of `LogSimulation`, and its sweeps are the trials; else there are 10,000. `advance` is told of
    each batch of finished trials.
    """
    simulation, trials = planned(trials, options)
    numbers = range(trials)
    seed = secrets.randbits(32) if seed is None else check_count("seed", seed, MAX_SEED, least=0)
    jobs = Trials(simulation, seed, simulation.block_trials(), numbers).split()
    tally: dict[str, Sums] = {}
    with notebook_progress("trials", trials) as show:
        for sums in map_jobs(Trials.sums, jobs, workers):
            add_sums(tally, sums)
            (advance or show)(sums["gain"].trials)
    settings = simulation.model_dump() | {"trials": trials, "seed": seed}
    if isinstance(simulation, Simulation) and (simulation.tx_model or simulation.codebook):
        settings["antennas"] = None
    if isinstance(method := simulation.method, Method) and method.plugin:
        settings["method_sha256"] = method.plugin.sha256
    if isinstance(method, Method) and method.options:
        settings["method_options"] = dict(method.options)
    return Summary(settings | with_intervals(tally))
