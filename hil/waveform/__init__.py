"""The frame on air, and the receiver's path from samples to matched-filter outputs."""

from hil.waveform.beacon import Beacon, beacon_samples, beacon_waveform, find_beacon
from hil.waveform.data_burst import LinkQuality, data_frame, data_waveform, measure_link
from hil.waveform.frame import Frame, FrameFormat, sounding_waveform
from hil.waveform.integration import Clocks
from hil.waveform.matched_filter import Reading, read_soundings
from hil.waveform.sync import Sync, find_sync

__all__ = [
    "Beacon",
    "Clocks",
    "Frame",
    "FrameFormat",
    "LinkQuality",
    "Reading",
    "Sync",
    "beacon_samples",
    "beacon_waveform",
    "data_frame",
    "data_waveform",
    "find_beacon",
    "find_sync",
    "measure_link",
    "read_soundings",
    "sounding_waveform",
]
