"""The server's parser, on requests that libiio would never send."""

import io
import socket

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hil_drivers.emulator import EmulatedBench
from hil_drivers.emulator.iiod import Session
from hil_drivers.emulator.server import MAX_CONNECTIONS
from hil_drivers.settings import Faults, Hardware

OPEN_RX = b"OPEN cf-ad9361-lpc 16 0000000f\r\n"
OPEN_TX = b"OPEN cf-ad9361-dds-core-lpc 16 0000000f CYCLIC\r\n"


def new_bench():
    return EmulatedBench(Hardware(array={"elements": 4}), Faults())


def replies(requests, bench=None, role="receiver"):
    sent = []
    Session((bench or new_bench()).contexts[role], io.BytesIO(requests), sent.append).serve()
    return sent


@pytest.mark.parametrize(
    ("requests", "codes"),
    [
        (b"ZPRINT\r\nBINARY\r\n\r\nTIMEOUT 2500\r\nEXIT\r\nPRINT\r\n", [-22, -22, 0]),
        (b"READ nothing name\r\nREAD ad9361-phy nothing\r\nREAD ad9361-phy\r\n", [-19, -2, -22]),
        (b"\xff\xfe\x00 \x80\r\nTIMEOUT 1\r\n", [-22, 0]),
        (b"WRITE nothing name 2\r\n1\0TIMEOUT 1\r\n", [-19, 0]),  # the value is still consumed
        (b"WRITE ad9361-phy ensm_mode 4097\r\nTIMEOUT 1\r\n", [-22]),
        (b"WRITE ad9361-phy ensm_mode -1\r\nTIMEOUT 1\r\n", [-22]),
        (b"WRITE ad9361-phy ensm_mode\r\nTIMEOUT 1\r\n", [-22]),
        (b"WRITE ad9361-phy ensm_mode 4\r\nfd", [-22]),
        (b"A" * 5000 + b"\r\nTIMEOUT 1\r\n", [-22]),
        (b"OPEN cf-ad9361-lpc 2097153 0000000f\r\n", [-12]),
        (b"OPEN cf-ad9361-lpc 0 0000000f\r\nOPEN cf-ad9361-lpc 8 00000010\r\n", [-22, -22]),
        (b"OPEN ad9361-phy 16 0000000f\r\nREADBUF cf-ad9361-lpc 8\r\n", [-22, -9]),
        (OPEN_RX + OPEN_RX + b"READBUF cf-ad9361-lpc 129\r\n", [0, -16, -22]),
        (OPEN_RX + b"WRITEBUF cf-ad9361-lpc 8\r\n", [0, -22]),
        (OPEN_TX + b"WRITEBUF cf-ad9361-dds-core-lpc 3\r\nabc", [0, 0, -22]),
        (OPEN_TX + b"WRITEBUF cf-ad9361-dds-core-lpc 99999999999\r\n", [0, -22]),
        (b"SET cf-ad9361-lpc BUFFERS_COUNT 65\r\n", [-22]),
        (
            b"SET cf-ad9361-lpc BUFFERS_COUNT 64\r\nOPEN cf-ad9361-lpc 2097152 0000000f\r\n",
            [0, -12],
        ),
    ],
    ids=lambda value: repr(value)[:40],
)
def test_bad_requests_get_an_errno_and_leave_no_buffer_open(requests, codes):
    bench = new_bench()
    assert [int(reply) for reply in replies(requests, bench)] == codes
    assert not bench.receiver.adc.is_open and not bench.receiver.dac.is_open


VALUES = st.sampled_from(
    ["0", "1", "-1", "255", "127", "1e9", "0x38 0xff", "0x4d 0x7f", "3, 1, 127, 4.5", "", "nan"]
) | st.text("0123456789.,-x ", max_size=30)


@given(st.data())
def test_no_attribute_value_breaks_the_bench(data):
    bench = new_bench()
    role = data.draw(st.sampled_from(list(bench.contexts)))
    device = data.draw(st.sampled_from(bench.contexts[role].devices))
    writes = st.tuples(st.sampled_from(list(device.attributes)), VALUES)
    requests = b""
    for attribute, value in (drawn := data.draw(st.lists(writes, max_size=20))):
        side, _, rest = attribute.partition("/")
        words = {"in": "INPUT", "out": "OUTPUT", "debug": "DEBUG"}.get(side, side)
        path = f"{device.name} {words} {rest.replace('/', ' ')}"
        requests += f"WRITE {path} {len(value)}\r\n{value}READ {path}\r\n".encode()
    assert len(replies(requests, bench, role)) == 2 * len(drawn)
    assert replies(OPEN_RX + b"READBUF cf-ad9361-lpc 128\r\n", bench)[1].startswith(b"128\n")


def test_it_listens_on_loopback_and_bounds_its_connections(served):
    server = served().server.servers["array"]
    assert server.uri.startswith("ip:127.0.0.1:")
    clients = [socket.create_connection(("127.0.0.1", server.port), 10) for _ in range(65)]
    try:
        assert clients[MAX_CONNECTIONS].recv(1) == b""
        clients[0].sendall(b"VERSION\r\n")
        assert clients[0].recv(99).startswith(b"0.25.")
    finally:
        for client in clients:
            client.close()
