import pytest
from pydantic import ValidationError

from hil_drivers.settings import Faults, Hardware


def test_default_wiring_gives_each_polarization_whole_chips():
    wiring = Hardware(array={"elements": 9}).wiring()
    assert wiring.labels[3:] == ("csb1_chip4", "csb2_chip1", "csb2_chip2")
    assert wiring.channels[:, [0, -1]].tolist() == [[0, 8], [12, 20]]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"board": "phaser"}, "array.elements = 8"),
        ({"array": {"chip_labels": ["a", "b"]}}, "channels 1 to 8"),
        ({"array": {"elements": 2, "chip_labels": ["a", "A"]}}, "a chip twice"),
        ({"array": {"elements": 2, "element_map_v": [0, 1]}}, "needs channel 0"),
        ({"array": {"elements": 2, "element_map_v": [1, 1]}}, "a channel twice"),
        ({"array": {"elements": 2, "element_map_h": [5]}}, "1 entries for 2"),
        ({"array": {"elements": 2, "element_map_h": [3, 4]}}, "one RF port"),
        ({"bias": {"pa_off_v": -1.0}}, "never pinch off"),
        ({"bias": {"pa_off_v": -5.0}}, "-4.8"),
        ({"rotator": {"broadside_deg": 0}}, "-90 to 90"),
        *[
            ({"array": {"uri": uri}}, "with its address")
            for uri in ("ip:", "usb:", "ip::1", "pluto")
        ],
    ],
)
def test_impossible_hardware_is_refused(settings, message):
    with pytest.raises(ValidationError, match=message):
        Hardware(**settings)


@pytest.mark.parametrize("faults", [{"tx_clock_ppm": 26}, {"dead_elements": ["X1"]}])
def test_impossible_faults_are_refused(faults):
    with pytest.raises(ValidationError):
        Faults(**faults)
