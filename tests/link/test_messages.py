import json

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from hil.link.messages import Feedback, Hello, Mute, Reply, Request, SoundBeam, SoundBurst
from hil.link.sessions import Sessions

beams = st.lists(st.lists(st.integers(0, 127), max_size=8), min_size=1, max_size=2)
weights = st.tuples(*[st.floats(-0.5, 0.5)] * 2)
commands = st.one_of(
    st.builds(Hello, settings=st.dictionaries(st.text(), st.text() | st.floats(-1e9, 1e9))),
    st.builds(SoundBeam, beam=beams),
    st.builds(SoundBurst, sync_beam=beams, beams=st.lists(beams, min_size=1, max_size=5)),
    st.builds(Feedback, beam=beams, tx_pol=st.tuples(weights, weights)),
    st.just(Mute()),
)
any_json = st.recursive(
    st.none() | st.integers() | st.floats() | st.sampled_from(["hello", "feedback", ""]),
    lambda inner: st.lists(inner) | st.dictionaries(st.sampled_from(["kind", "beam", "x"]), inner),
    max_leaves=6,
)


class Log(list):
    execute = list.append

    def power_down(self):
        self.append("down")


def request(sequence, command, run="a"):
    return Request(run=run, sequence=sequence, command=command).model_dump_json().encode()


@given(commands)
def test_a_command_arrives_as_it_was_sent(command):
    assert Request.model_validate_json(request(1, command)).command == command


@given(st.binary() | any_json.map(lambda c: json.dumps({"run": "a", "sequence": 1, "command": c})))
def test_nonsense_gets_a_reply_and_does_nothing(message):
    log = Log()
    assert Sessions(log, 60).answer(message).status != "done"
    assert log == []


@given(st.lists(st.integers(1, 5), max_size=30))
def test_commands_run_once_and_in_order_however_they_arrive(arrivals):
    script = [Hello(settings={}), *(SoundBeam(beam=[[code]]) for code in range(4))]
    log = Log()
    sessions = Sessions(log, 60)
    replies = [sessions.answer(request(number, script[number - 1])) for number in arrivals]
    assert log == script[: len(log)]
    assert {reply.sequence for reply in replies if reply.status == "done"} == {
        *range(1, len(log) + 1)
    }


def test_feedback_cannot_add_power():
    with pytest.raises(ValidationError, match="norm of at most 1"):
        Feedback(beam=[[0]], tx_pol=((1.0, 0.0), (0.0, 0.1)))


def test_protocol_1_is_still_spoken():
    beam = "[[0, 1], [2, 3]]"
    commands = [
        '{"kind": "hello", "settings": {"board": "phaser", "array.elements": 8}}',
        f'{{"kind": "sound-beam", "beam": {beam}, "output": 1}}',
        f'{{"kind": "sound-burst", "sync_beam": {beam}, "beams": [{beam}]}}',
        f'{{"kind": "feedback", "beam": {beam}, "tx_pol": [[0.6, 0], [0, 0.8]]}}',
        '{"kind": "mute"}',
        '{"kind": "goodbye"}',
    ]
    sessions = Sessions(Log(), 60)
    for number, command in enumerate(commands, 1):
        message = f'{{"protocol": 1, "run": "r", "sequence": {number}, "command": {command}}}'
        assert sessions.answer(message.encode()) == Reply(protocol=1, sequence=number)
