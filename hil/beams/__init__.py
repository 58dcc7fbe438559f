"""Array models, the phase quantiser and codebooks."""

from hil.beams.codebooks import sector_sines, steering_beams, sweep_beams, wide_beams
from hil.beams.models import ArrayFit, ArrayModel, CalibratedArray, IdealArray, MeasuredArray
from hil.beams.quantiser import DEFAULT_PHASE_BITS, phase_codes, quantise, weights_of

__all__ = [
    "DEFAULT_PHASE_BITS",
    "ArrayFit",
    "ArrayModel",
    "CalibratedArray",
    "IdealArray",
    "MeasuredArray",
    "phase_codes",
    "quantise",
    "sector_sines",
    "steering_beams",
    "sweep_beams",
    "weights_of",
    "wide_beams",
]
