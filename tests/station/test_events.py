import json

from hil.station.check import check_result

from hil import Measurement, open_bench, strategy


def test_an_alignment_announces_itself_until_the_subscriber_stops():
    events = []
    with open_bench("emulated-lab") as bench:
        stop = bench.subscribe(events.append)
        outcome = bench.align("closed-loop")
        stop()
        bench.align()
    records = [json.loads(json.dumps(event.as_record())) for event in events]
    kinds = [record["kind"] for record in records if record["kind"] not in ("capture", "progress")]
    rounds = outcome.rounds + len(outcome.check_beams)
    assert kinds == ["start", "acquisition", *["round"] * rounds, "end", "result"]
    assert records[-1]["angle_deg"] == outcome.angle_deg
    taken = sum(record["samples"] for record in records if record["kind"] == "capture")
    assert taken == round(outcome.listened_s * 30.72e6)
    assert all(isinstance(event.subject, Measurement) for event in events if event.kind == "round")


def test_a_subscriber_that_raises_spoils_neither_the_run_nor_the_others():
    kinds = []
    with open_bench() as bench:
        bench.subscribe(lambda event: 1 / 0)
        bench.subscribe(lambda event: kinds.append(event.kind))
        assert not bench.align().miss
    assert kinds[-1] == "result"


def test_a_function_given_to_listen_keeps_its_released_calls():
    def work(sounder):
        sounder.require_sync()
        sounder.gather(4)
        return sounder.sound(sounder.steering.wide), sounder.offset_hz

    with open_bench("emulated-lab") as bench:
        y, offset_hz = bench.listen(work)
    assert y.shape == (2, 2, 2) and abs(offset_hz - 310e3) < 1e3


def test_the_released_check_judges_a_search_that_a_script_ran_itself():
    def work(sounder):
        search = strategy("soft", antennas=32, soundings=16, coherent=False)
        search.tell(sounder.sound(search.ask()))
        return check_result(sounder, search, sounder.snr_db(), None)

    with open_bench("emulated-lab", snr_db=15) as bench:
        verdict = bench.listen(work)
    assert verdict.linked and verdict.doubts == [] and abs(verdict.snr_db - 15) < 1.5
