"""Every warning that a result can carry: a stable code, and a text with the cause and a remedy.

A text holds no measured figure, so that a run of many alignments can count each once.
"""

from hil.core.sounder import Alert

_LOST_GAIN = (
    "Gain is also lost to an array that is uncalibrated, miswired or partly dead, to a wrong "
    "array.spacing_wavelengths, and to a receiver outside array.sector_deg."
)
"""Near the noise, these faults show only as a weaker link."""

NO_LINK = Alert(
    "no-link",
    f"No link: the soundings look like noise. Use more of them, or more power. {_LOST_GAIN}",
)
BURST_DID_NOT_STEP = Alert(
    "beams-did-not-step",
    "Every slot of the burst came from the same beam, so the array did not step. Its chips need "
    'a load pulse and SPI clocks in every slot: see "Burst sweeps" in docs/hardware.md, or set '
    'sweep = "stepped".',
)
ARRAY_DID_NOT_STEP = Alert(
    BURST_DID_NOT_STEP.code,
    "Every beam gave the same signal, so the array does not follow its commands, or the signal "
    "leaks past it. Run `hil doctor`.",
)
MODEL_MISFIT = Alert(
    "model-misfit",
    "No few paths explain the soundings, so the array model does not fit and the angle is not to "
    "be trusted. The array may be uncalibrated, have dead elements or a wrong element map, or the "
    "place may echo from all sides. Run `hil doctor`, or calibrate the array.",
)
ELEMENT_MAP = Alert(
    "element-map",
    "The two polarizations see the path at opposite angles, so the elements of one are numbered "
    "in reverse, and the angle may have the wrong sign. Reverse array.element_map_v or "
    "array.element_map_h.",
)
DEAD_ELEMENTS = Alert(
    "dead-elements",
    "Some elements seem to be dead, which costs gain. `hil calibrate` names them.",
)
OUTSIDE_SECTOR = Alert(
    "outside-sector",
    "The strongest path seems to lie outside the sector, where no beam is aimed. Widen "
    "array.sector_deg (on a panel also array.elevation_sector_deg), or turn the array. If the "
    "receiver is inside it, array.spacing_wavelengths is too small for this array and carrier.",
)
TWO_PATHS = Alert(
    "two-paths",
    "Two paths are about equally strong, so the angle may be that of either; `fallback` has the "
    "other. If the place has no such echo, the array may be uncalibrated, miswired or partly "
    "dead: run `hil doctor`.",
)
WEAK_DATA = Alert(
    "weak-data",
    "The data burst is far weaker than the soundings promised, so the beam is probably wrong. "
    "Noise has misled the search, or the channel has changed since. Use more soundings. "
    f"{_LOST_GAIN}",
)
BETTER_BEAM = Alert(
    "better-beam",
    "The soundings point to another beam than the method chose, so it is probably wrong. Use more "
    f"soundings, or another method. {_LOST_GAIN}",
)
ANGLE_MISMATCH = Alert(
    "angle-mismatch",
    "The method's beam does not point where its angle says. Check the sign and the unit of the "
    "angle_deg that it returns.",
)


def or_phase_noise(doubt: Alert) -> Alert:
    """Add the cause that a burst on free clocks has besides, to a doubt that it could explain."""
    if doubt not in (NO_LINK, MODEL_MISFIT, WEAK_DATA, BETTER_BEAM, ELEMENT_MAP, TWO_PATHS):
        return doubt
    cause = (
        "On free clocks, phase noise between the syncs of a burst does the same: lower "
        'frame.sync_every, or set sweep = "stepped".'
    )
    return doubt._replace(text=f"{doubt.text} {cause}")


def grating_lobe(angle_deg: float, twin_deg: float) -> Alert:
    """The angles are whole degrees, and in order, so that repeats mostly give the same text."""
    low_deg, high_deg = sorted((angle_deg, twin_deg))
    return Alert(
        "grating-lobe",
        f"Paths from {high_deg:+.0f} and {low_deg:+.0f} degrees cannot be told apart, because "
        "elements more than half a wavelength apart have grating lobes. The beam serves both. For "
        "one angle, narrow array.sector_deg, or check array.spacing_wavelengths.",
    )
