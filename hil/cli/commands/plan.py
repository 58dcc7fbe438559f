from typing import Annotated

from typer import Option

from hil.cli import options
from hil.cli.output import print_json


def command(
    snr_db: Annotated[float, Option(help="SNR of one slot after the matched filter.")] = 0.0,
    elements: options.Elements = None,
    antennas: options.Antennas = None,
    epsilon: options.Epsilon = None,
    rule: options.Rule = None,
    phase_blind: Annotated[
        bool, Option("--phase-blind", help="Plan for a stepped sweep on free-running clocks.")
    ] = False,
    lemma2: Annotated[
        bool, Option("--lemma2", help="With --rule paper, take the codeword's gain from Lemma 2.")
    ] = False,
    rows: Annotated[int, Option(help="Make the array a panel with this many rows.")] = 1,
    codebook: Annotated[
        str | None, Option(metavar="PATTERNS", help="Select among the beams of a pattern table.")
    ] = None,
    rx_elements: options.RxElements = None,
    rx_antennas: options.RxAntennas = None,
    beam_change_slots: Annotated[
        float, Option(help="What a change of beam costs, in slots. Above 0, few beams share them.")
    ] = 0.0,
    as_json: options.Json = False,
) -> None:
    """Choose the number of soundings for an open-loop sweep.

    Under the joint rule, epsilon is the share of alignments that end more than 3 dB below the
    best beam. Under the paper's, it is a loose bound for one polarization pair.

    Example: hil plan --elements 16 --snr-db=-10 --epsilon 0.01
    """
    from hil.alignment import DEFAULT_EPSILON, Search
    from hil.alignment.planning.sweeps import beam_counts
    from hil.errors import InputError
    from hil.files.settings import validated
    from hil.simulation.arrays import Arrays

    rule = "joint" if rule is None else rule
    if phase_blind and rule == "paper":
        raise InputError(
            "The paper's rule assumes locked clocks; use --rule joint with --phase-blind."
        )
    given = {"elements": elements, "antennas": antennas, "rows": rows, "codebook": codebook}
    given |= {"rx_elements": rx_elements, "rx_antennas": rx_antennas}
    arrays = validated(Arrays, given, "plan")
    search = Search(
        array=arrays.array,
        snr_db=snr_db,
        soundings=None,
        epsilon=epsilon,
        rule=rule,
        seed=None,
        coherent=not phase_blind,
        phase_bits=arrays.bits,
        pairs=(2, 2),
        beam_change_slots=beam_change_slots,
    ).checked()
    beams, soundings = search.sweep(lemma2=lemma2)
    epsilon = DEFAULT_EPSILON[rule] if epsilon is None else epsilon
    if as_json:
        print_json(
            {
                "soundings": soundings,
                "beams": beams,
                "elements": None if codebook else arrays.antennas // 2,
                "antennas": None if codebook else arrays.antennas,
                "snr_db": snr_db,
                "epsilon": epsilon,
                "rule": rule,
                "coherent": not search.blind,
            }
        )
        return
    size = codebook or f"2 x {arrays.antennas // 2} elements"
    remark = f" on {beams} beams" if beams < soundings else ""
    if soundings == beam_counts(search.array)[0]:
        remark = ", the least for this array"
    print(
        f"{soundings} soundings{remark} ({size}, {snr_db:g} dB, "
        f"{rule} rule, epsilon {epsilon:g}, {'phase-blind' if search.blind else 'coherent'})"
    )
