import sys
import time
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from hil.cli import options
from hil.cli.output import print_json

if TYPE_CHECKING:
    from hil_drivers.emulator import EmulatedBench
    from hil_drivers.emulator.soapy import SoapyServer

_WATCH_INTERVAL_S = 0.25
_ANGLE_NAMES = {
    "true_angle_deg": "source",
    "true_elevation_deg": "elevation",
    "true_rx_angle_deg": "rx angle",
    "true_rx_elevation_deg": "rx elevation",
}


def command(
    bench: options.Bench = "emulated",
    write: Annotated[
        Path | None, Option(help="Write a bench file that points the real drivers at the emulator.")
    ] = None,
    soapy: Annotated[
        bool, Option("--soapy", help="Serve the radios through SoapySDR. It compiles a module.")
    ] = False,
    serial_array: Annotated[
        bool,
        Option("--serial-array", help="Serve the array on a serial line, for your own driver."),
    ] = False,
    snr_db: options.EmulatedSnrDb = None,
    channel: options.Channel = None,
    seed: options.Seed = None,
    overrides: options.Overrides = None,
    json: options.Json = False,
) -> None:
    """Serve emulated devices on loopback, for pyadi-iio, libiio and serial clients, until stopped.

    It prints `ready` and the addresses, then a line whenever RF or the amplifiers' bias changes.
    When a client's capture holds only noise, it says why.

    Example: hil emulate --write rehearsal.toml --snr-db 0
    """
    import logging

    from hil.files.settings import parse_overrides
    from hil.settings.bench import load_settings
    from hil.settings.options import shorthand
    from hil.settings.writing import write_rehearsal_file
    from hil.station.emulation import Emulation
    from hil_drivers.emulator import BenchServer
    from hil_drivers.emulator.serial_array import SerialArrayServer
    from hil_drivers.emulator.silence import explain_silence
    from hil_drivers.emulator.soapy import SoapyServer, build_module

    changes = shorthand(seed, snr_db, channel, overrides=parse_overrides(overrides))
    settings = load_settings(bench, changes)
    logging.basicConfig(format="hil: warning: %(message)s")
    emulation = Emulation(settings)
    with ExitStack() as stack:
        server = stack.enter_context(BenchServer(emulation.devices))
        addressed = server.addressed(settings)
        places: dict[str, str] = {role: each.uri for role, each in server.servers.items()}
        places |= {"rotator": server.terminal.port} if server.terminal else {}
        radios: SoapyServer | None = None
        if soapy:
            radios = stack.enter_context(SoapyServer(emulation.devices, settings))
            addressed = radios.addressed(addressed)
            places |= {end: addressed.section(end).uri for end in radios.radios}
            places["SOAPY_SDR_PLUGIN_PATH"] = str(build_module(radios.folder))
        if serial_array:
            line = stack.enter_context(SerialArrayServer(emulation.devices, settings))
            addressed, places["array"] = line.addressed(addressed), line.port
        explain_silence(emulation.devices, radios, logging.getLogger(__name__).warning)
        if write:
            write_rehearsal_file(write, addressed)
        sample_snr_db = emulation.devices.full_scale_snr_db
        if json:
            scene = {**emulation.true_angles(), "sample_snr_db": sample_snr_db}
            print_json({"status": "ready", **places, **scene})
        else:
            places["sample SNR"] = f"{sample_snr_db:.1f} dB at full scale, before any beam gain"
            for key, angle_deg in emulation.true_angles().items():
                places[_ANGLE_NAMES[key]] = f"{angle_deg:+.2f} deg"
            lines = (f"{name:12} {place}" for name, place in places.items())
            print("\n".join(["ready", *lines]), flush=True)
        _watch(emulation.devices, radios or emulation.devices, json)


def _watch(devices: "EmulatedBench", radios: "EmulatedBench | SoapyServer", json: bool) -> None:
    shown = None
    while True:
        state = {"rf_on": radios.rf_on, "pas_pinched_off": devices.pas_pinched_off}
        if state != shown and json:
            print_json({"status": "serving", **state, "pa_hazards": devices.pa_hazards})
        elif state != shown:
            amplifiers = "pinched off" if state["pas_pinched_off"] else "not pinched off"
            rf = "on" if state["rf_on"] else "off"
            print(f"{time.strftime('%X')} RF {rf}, amplifiers {amplifiers}", file=sys.stderr)
        shown = state
        time.sleep(_WATCH_INTERVAL_S)
