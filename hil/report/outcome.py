"""One alignment in a picture: the likelihood, the chosen beam, and the data burst."""

from typing import TYPE_CHECKING

import numpy as np

from hil.alignment import log_likelihood
from hil.files.figures import COLOURS, as_label, new_figure
from hil.report.direction_map import DirectionMap
from hil.station.outcome import Outcome
from hil.waveform import LinkQuality

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_PATTERN_FLOOR_DB = -25


def outcome_figure(outcome: Outcome) -> "Figure":
    figure = new_figure(1, 3, size_in=(12, 3.7), width_ratios=(3, 3, 2))
    likelihood, pattern, constellation = figure.axes
    array = outcome.array
    beam = array.joined(outcome.weights, outcome.estimate.rx_weights)
    if not array.patterns_known:
        _draw_powers(likelihood, outcome)
        pattern.set_axis_off()
    elif array.space.axes > 1:
        directions = DirectionMap(outcome)
        directions.draw_likelihood(likelihood)
        directions.draw_pattern(pattern, beam)
    else:
        _draw_curves(likelihood, pattern, outcome)
    what = "Likelihood" if array.patterns_known else "Power"
    likelihood.set_title(f"{what} from {outcome.soundings} soundings at {outcome.snr_db:.1f} dB")
    name = f" {as_label(outcome.beam)}" if outcome.beam else ""
    score = f": gain {outcome.gain:.2f} of the bound" if outcome.truth else ""
    pattern.set_title(f"Chosen beam{name}{score}")
    figure.legend(*likelihood.get_legend_handles_labels(), loc="outside lower center", ncols=4)

    if outcome.link:
        _draw_constellation(constellation, outcome.link)
    else:
        constellation.set_axis_off()
    return figure


def _draw_curves(likelihood: "Axes", pattern: "Axes", outcome: Outcome) -> None:
    sines = np.linspace(*outcome.array.sine_range, max(600, 8 * outcome.array.elements))
    angles_deg = np.degrees(np.arcsin(sines))
    scores = log_likelihood(
        outcome.y, outcome.beams, sines, coherent=outcome.coherent, array=outcome.array, dwell=True
    )
    likelihood.plot(angles_deg, scores - scores.max())
    likelihood.set_ylabel("Log-likelihood from the peak")

    gains_db = 20 * np.log10(np.abs(outcome.array.response(sines) @ outcome.weights) + 1e-9)
    pattern.plot(angles_deg, gains_db)
    unit = "the average beam" if outcome.beam else "one element"
    pattern.set(ylabel=f"Gain over {unit} (dB)", ylim=(_PATTERN_FLOOR_DB, gains_db.max() + 3))
    for axes in (likelihood, pattern):
        _mark_angles(axes, outcome)
        axes.set(xlabel="Angle from broadside (degrees)", xlim=angles_deg[[0, -1]])


def _draw_powers(axes: "Axes", outcome: Outcome) -> None:
    """Stored beams with no patterns have no angles, so each shows what it brought in."""
    end = next(at for at, model in enumerate(outcome.array.end_models) if not model.patterns_known)
    indices = np.abs(np.asarray(outcome.array.ends(outcome.beams)[end])).argmax(axis=-1)
    power = np.mean(np.abs(outcome.y) ** 2, axis=(0, 1))
    sounded = np.unique(indices)
    means = np.bincount(indices, power)[sounded] / np.bincount(indices)[sounded]
    axes.plot(sounded, 10 * np.log10(means), ".-", label="mean over its slots")
    (chosen,) = (outcome.phase_codes, outcome.rx_phase_codes or [])[end]
    axes.axvline(chosen, color=COLOURS[1], linewidth=1, label="chosen")
    axes.set(xlabel="Stored beam", ylabel="Power over the noise (dB)")


def _mark_angles(axes: "Axes", outcome: Outcome) -> None:
    angle_deg = outcome.angle_deg
    axes.axvline(angle_deg, color=COLOURS[1], linewidth=1, label=f"estimate, {angle_deg:.1f}°")
    axes.axvspan(*outcome.interval_deg, color=COLOURS[1], alpha=0.2, lw=0, label="95% interval")
    if (true_deg := outcome.true_angle_deg) is not None:
        axes.axvline(true_deg, color="k", linewidth=1, ls="--", label=f"truth, {true_deg:.1f}°")


def _draw_constellation(axes: "Axes", link: LinkQuality) -> None:
    axes.plot(link.symbols.real, link.symbols.imag, ".", markersize=3, alpha=0.5)
    sent = np.sqrt(0.5) * np.array([[1, 1, -1, -1], [1, -1, 1, -1]])
    axes.plot(*sent, "k+")
    axes.set(
        title=f"Despread: {link.snr_db:.1f} dB, EVM {link.evm_percent:.1f}%",
        xlabel="I",
        ylabel="Q",
        xlim=(-2, 2),
        ylim=(-2, 2),
        aspect="equal",
    )
