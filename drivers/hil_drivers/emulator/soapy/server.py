"""Serves a bench's SoapySDR radios on Unix sockets, and builds the module that reaches them."""

import shutil
import socket
import socketserver
import subprocess
import tempfile
import threading
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TypeVar

from hil_drivers.capabilities import End
from hil_drivers.emulator.bench import EmulatedBench
from hil_drivers.emulator.soapy.make import Make
from hil_drivers.emulator.soapy.radio import SoapyRadio
from hil_drivers.emulator.soapy.session import Session
from hil_drivers.errors import DeviceError, InputError
from hil_drivers.settings import Hardware
from hil_drivers.soapy.options import shares_device

Settings = TypeVar("Settings", bound=Hardware)

_ENDS: tuple[End, ...] = ("transmitter", "receiver")


def build_module(folder: Path) -> Path:
    """Compile the module into `folder`, and return that, for SOAPY_SDR_PLUGIN_PATH."""
    source, module = Path(__file__).with_name("module.cpp"), folder / "libbeamhilSupport.so"
    command = [
        "c++",
        "-std=c++17",
        "-shared",
        "-fPIC",
        str(source),
        "-o",
        str(module),
        "-lSoapySDR",
    ]
    reason = "there is no c++"
    if shutil.which("c++"):
        done = subprocess.run(command, capture_output=True, text=True)
        if not done.returncode:
            return folder
        reason = done.stderr.strip().partition("\n")[0]
    raise DeviceError(
        f"the emulator's SoapySDR module could not be built: {reason}. On Debian or Ubuntu: sudo "
        "apt install --no-install-recommends g++ libsoapysdr-dev."
    )


class SoapyServer(ExitStack):
    """Serves from the moment it is made. Ends that have the same `uri` are one radio."""

    def __init__(self, bench: EmulatedBench, hardware: Hardware, make: Make | None = None) -> None:
        """`hardware` is what `bench` was made from, with the radios' own gains and frequencies."""
        super().__init__()
        if any(hardware.driver_name(end) != "soapy" for end in _ENDS):
            raise InputError(
                'to be served through SoapySDR, both radios need driver = "soapy"; set that, or '
                "use the profile emulated-soapy."
            )
        self._hardware = hardware
        listener = sender = SoapyRadio(bench, hardware, make or Make())
        if not shares_device(hardware):
            listener = SoapyRadio(bench, hardware, sender.make, sender)
        self.radios: dict[End, SoapyRadio] = {"transmitter": sender, "receiver": listener}
        self._connections: list[socket.socket] = []
        with ExitStack() as stack:
            self.folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="beamhil-")))
            stack.callback(self._hang_up)
            paths = {sender: self.folder / "a", listener: self.folder / "b"}
            for radio, path in paths.items():
                self._serve(radio, path, stack)
            self.uris = {end: f"driver=beamhil,socket={paths[self.radios[end]]}" for end in _ENDS}
            stack.callback(bench.set_faults, hang=None)
            self.push(stack.pop_all())

    @property
    def rf_on(self) -> bool:
        return self.radios["transmitter"].is_radiating

    def addressed(self, settings: Settings) -> Settings:
        """Return the settings with both radios pointed at this server."""
        ends: dict[str, object] = {
            end: self._hardware.section(end).model_copy(update={"uri": uri})
            for end, uri in self.uris.items()
        }
        return settings.model_copy(update={"backend": "real", **ends})

    def _serve(self, radio: SoapyRadio, path: Path, stack: ExitStack) -> None:
        connections = self._connections

        class Handler(socketserver.BaseRequestHandler):
            def handle(self) -> None:
                connections.append(self.request)
                with suppress(OSError), self.request.makefile("rwb") as file:
                    Session(radio, file).serve()
                connections.remove(self.request)

        server = stack.enter_context(socketserver.ThreadingUnixStreamServer(str(path), Handler))
        server.daemon_threads = True
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        stack.callback(server.shutdown)

    def _hang_up(self) -> None:
        for connection in self._connections.copy():
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)
