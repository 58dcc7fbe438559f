"""`Bench.stop` takes RF off at once, whatever the job is doing."""

import threading

import pytest

import hil
from hil.errors import StoppedError


def test_rf_is_off_when_stop_returns_though_the_job_is_busy_elsewhere():
    on_air, may_go_on, ended = threading.Event(), threading.Event(), []

    def dawdle(sounder):
        on_air.set()
        may_go_on.wait(30)

    def run():
        with pytest.raises(StoppedError) as raised:
            bench.listen(dawdle)
        ended.append(raised.value)

    with hil.open_bench("emulated-lab", snr_db=10, seed=1) as bench:
        devices = bench.emulation.devices
        unspoiled = bench.align().beam_changes
        job = threading.Thread(target=run)
        job.start()
        assert on_air.wait(30) and devices.rf_on
        bench.stop()
        assert not devices.rf_on and devices.pas_pinched_off
        may_go_on.set()
        job.join()
        assert ended and not devices.rf_on

        bench.start_trial(1)
        assert bench.align().beam_changes == unspoiled
    bench.stop()  # a closed bench has nothing to stop
