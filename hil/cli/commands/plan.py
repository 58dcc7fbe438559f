from typing import Annotated

from typer import Option

from hil.cli import options
from hil.cli.output import print_json


def command(
    snr_db: Annotated[float, Option(help="SNR of one slot after the matched filter.")] = 0.0,
    antennas: options.Antennas = 32,
    epsilon: options.Epsilon = None,
    rule: options.Rule = None,
    phase_blind: Annotated[
        bool, Option("--phase-blind", help="Plan for a stepped sweep on free-running clocks.")
    ] = False,
    lemma2: Annotated[
        bool, Option("--lemma2", help="With --rule paper, take the codeword's gain from Lemma 2.")
    ] = False,
    as_json: options.Json = False,
) -> None:
    """Choose the number of soundings for an open-loop sweep.

    Under the joint rule, epsilon is the share of alignments that end more than 3 dB below the
    best beam. Under the paper's, it is a loose bound for one polarization pair.

    Example: hil plan --antennas 32 --snr-db=-10 --epsilon 0.01
    """
    from hil.alignment import DEFAULT_EPSILON, plan
    from hil.errors import InputError

    rule = "joint" if rule is None else rule
    if phase_blind and rule == "paper":
        raise InputError(
            "The paper's rule assumes locked clocks; use --rule joint with --phase-blind."
        )
    soundings = plan(antennas, snr_db, epsilon, rule, coherent=not phase_blind, lemma2=lemma2)
    epsilon = DEFAULT_EPSILON[rule] if epsilon is None else epsilon
    if as_json:
        print_json(
            {
                "soundings": soundings,
                "antennas": antennas,
                "snr_db": snr_db,
                "epsilon": epsilon,
                "rule": rule,
                "coherent": not phase_blind,
            }
        )
        return
    least = ", the least for this array" if soundings == antennas // 2 else ""
    print(
        f"{soundings} soundings{least} ({antennas} antennas, {snr_db:g} dB, {rule} rule, "
        f"epsilon {epsilon:g}, {'phase-blind' if phase_blind else 'coherent'})"
    )
