"""Real sockets, with the network, the peer or the request at fault."""

import json
import threading
import time
from contextlib import closing

import pytest
import zmq

from hil import InputError, LinkError, open_bench
from hil.limits import MAX_MESSAGE_BYTES
from hil.link import LinkClient, LinkSettings, SessionLostError
from hil.link.messages import Hello, Mute, SoundBeam
from running import eventually, next_json, refusal, started
from unreliable_network import UnreliableNetwork


def beam(code=0):
    return SoundBeam(beam=[[code] * 16] * 2)


def on_air(transmitter, **link):
    client = transmitter.client(**link)
    client.send(Hello(settings=transmitter.settings.shared()))
    client.send(beam())
    return client


def raw_reply(address, *frames):
    with zmq.Context() as context, context.socket(zmq.REQ) as socket:
        socket.linger = 0
        socket.connect(address)
        socket.send_multipart(frames)
        return json.loads(socket.recv()) if socket.poll(1500) else None


@pytest.mark.parametrize("fate", ["lost", "late", "repeated", "cut"])
def test_each_command_is_in_force_when_it_returns_and_runs_once(station, fate):
    transmitter = station()
    with UnreliableNetwork(transmitter.address, late_s=0.15, **{fate: 0.15}) as network:
        client = on_air(transmitter, connect=network.address, timeout_s=0.05)
        for code in range(1, 40):
            client.send(beam(code))
            assert transmitter.executed[-1] == beam(code)
        assert transmitter.executed[1:] == [beam(code) for code in range(40)]
        assert network.fates[fate] > 5
        client.close()
    eventually(lambda: not transmitter.devices.rf_on)


def test_a_bad_network_changes_no_result(station):
    fates = dict.fromkeys(("lost", "late", "repeated", "cut"), 0.05)
    with UnreliableNetwork(station().address, **fates) as network, open_bench() as reference:
        link = {"link.connect": network.address, "link.timeout_s": 0.1}
        with open_bench(overrides=link) as bench:
            for _ in zip(bench.trials(5), reference.trials(5), strict=True):
                assert bench.align().as_record() == reference.align().as_record()


def test_malformed_and_oversized_requests_leave_a_session_as_it_was(station):
    transmitter = station(link__watchdog_s=60)
    client = on_air(transmitter)
    assert raw_reply(transmitter.address, b"\x80\x04pickle")["status"] == "malformed"
    assert raw_reply(transmitter.address, b"{}", b"{}")["status"] == "malformed"
    assert raw_reply(transmitter.address, b" " * (MAX_MESSAGE_BYTES + 1)) is None
    client.send(beam(7))
    assert transmitter.executed[1:] == [beam(), beam(7)]


def test_another_protocol_version_is_named_at_both_ends(station):
    reply = raw_reply(station().address, b'{"protocol": 2, "anything": 1}')
    assert (reply["status"], reply["reason"]) == (
        "protocol",
        "it speaks protocol 1 and was sent 2.",
    )
    with zmq.Context() as context, context.socket(zmq.REP) as newer:
        port = newer.bind_to_random_port("tcp://127.0.0.1")
        answer = threading.Thread(target=lambda: newer.recv() and newer.send(b'{"protocol": 2}'))
        answer.start()
        assert "speaks protocol 2" in refusal("rx", "--connect", f"127.0.0.1:{port}", status=1)
        answer.join()


@pytest.mark.slow
def test_different_bench_settings_are_listed(station):
    transmitter = station(array__elements=8, radio__carrier_hz=9e9)
    message = refusal("rx", "--connect", transmitter.address)
    assert "array.elements is 8 at the transmitter and 16 at the receiver" in message
    assert "radio.carrier_hz is 9000000000 at the transmitter" in message
    assert transmitter.devices.pas_pinched_off


@pytest.mark.parametrize(
    ("wish", "limit"),
    [({"transmitter.gain_db": 0.0}, "max_gain_db"), ({"radio.carrier_hz": 12e9}, "max_carrier_hz")],
)
def test_the_transmitter_keeps_its_own_limits(station, wish, limit):
    transmitter = station(limits={"max_gain_db": -10, "max_carrier_hz": 10.5e9})
    client = transmitter.client()
    with pytest.raises(InputError, match=limit):
        client.send(Hello(settings=transmitter.settings.shared() | wish))
    with pytest.raises(SessionLostError):
        client.send(beam())
    assert not transmitter.devices.rf_on


@pytest.mark.parametrize("codes", [[[0] * 16], [[0] * 15] * 2, [[64] * 16] * 2])
def test_an_impossible_beam_is_refused_and_takes_rf_off(station, codes):
    transmitter = station()
    with pytest.raises(InputError, match="2 rows of 16 codes below 64"):
        on_air(transmitter).send(SoundBeam(beam=codes))
    assert not transmitter.devices.rf_on


def test_a_quiet_receiver_is_dropped_and_told_so(station):
    transmitter = station(link__watchdog_s=0.5)
    client = on_air(transmitter)
    eventually(lambda: not transmitter.devices.rf_on and transmitter.devices.pas_pinched_off)
    with pytest.raises(SessionLostError, match="watchdog"):
        client.send(Mute())


@pytest.mark.slow
def test_a_slow_method_holds_the_watchdog_off_and_a_hung_one_does_not(station):
    transmitter = station(link__watchdog_s=1)
    starts = []

    def think_long(snr_db, coherent):
        starts.append(time.sleep(2.5))
        return bench.procedure().on(bench.settings, bench.array)(snr_db, coherent)

    link = {"link.connect": transmitter.address, "link.watchdog_s": 0.4}
    with open_bench(overrides=link) as bench:
        assert not bench.run(think_long).miss
    assert len(starts) == 1
    client = on_air(transmitter, watchdog_s=0.4)
    with client.keeping_alive(0.5):
        eventually(lambda: not transmitter.devices.rf_on)


def test_an_alignment_that_the_watchdog_cut_starts_over(station):
    transmitter = station(link__watchdog_s=0.5)
    starts = []

    def dawdle_once(snr_db, coherent):
        starts.append(snr_db)
        if len(starts) == 1:
            eventually(lambda: not transmitter.devices.rf_on)
        return bench.procedure().on(bench.settings, bench.array)(snr_db, coherent)

    with open_bench(overrides={"link.connect": transmitter.address}) as bench:
        assert not bench.run(dawdle_once).miss
    assert len(starts) >= 2


def test_one_receiver_at_a_time(station):
    transmitter = station(link__watchdog_s=60)
    first = on_air(transmitter)
    with pytest.raises(LinkError, match="serving another receiver"):
        on_air(transmitter, patience_s=0.5)
    first.send(beam(1))
    first.close()
    on_air(transmitter)
    assert transmitter.devices.rf_on


def test_no_transmitter_is_an_error_after_the_patience(tmp_path):
    settings = LinkSettings(connect=f"ipc://{tmp_path}/none", timeout_s=0.1, patience_s=0.3)
    with closing(LinkClient(settings)) as client, pytest.raises(LinkError, match=r"in 0\.3 s"):
        client.send(Mute())


@pytest.mark.slow
def test_a_second_transmitter_on_one_port_is_refused():
    with started("tx", "--bind", "127.0.0.1:*") as first:
        assert "is in use" in refusal("tx", "--bind", next_json(first)["address"], status=1)
