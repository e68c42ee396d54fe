from types import SimpleNamespace

import numpy as np
import pytest

from rhogpu.doctor import recorder as recorder_module
from rhogpu.doctor.model import Rates, model_phases
from rhogpu.doctor.recorder import Call, Record, Recorder
from rhogpu.doctor.work import Work


def test_each_launch_takes_the_longer_of_its_bytes_and_its_flops():
    calls = [Call("SAP", "launch", "k", work) for work in (Work(600, 10), Work(100, 40))]
    calls.append(Call("GCR", "download", "download", Work(0, 10e9)))
    record = Record(calls, {"GCR": 4.0, "SAP": 12.0})
    sap, gcr, host = model_phases(record, 3.0, 2, Rates(10, 100))
    assert (sap.launches, sap.measured_seconds, sap.modelled_seconds) == (1, 6, 5)
    assert (gcr.launches, gcr.downloads) == (0, 0.5)
    assert gcr.modelled_seconds == pytest.approx(0.5, rel=1e-4)
    assert (host.name, host.modelled_seconds) == ("host", 1.5)


@pytest.mark.parametrize(("asynchronous", "host"), [(True, 11), (False, 1)])
def test_the_hosts_time_leaves_out_kernels_and_waits(monkeypatch, asynchronous, host):
    clock = []
    monkeypatch.setattr(recorder_module, "time", SimpleNamespace(perf_counter=lambda: sum(clock)))
    backend = SimpleNamespace(
        asynchronous=asynchronous,
        kernel=lambda *_: clock.append,
        download=lambda _: clock.append(100),
        synchronize=lambda: None,
    )
    recorder = Recorder(backend)

    def work():
        clock.append(1)
        recorder.kernel("peak", "stream_add", np.float32)(10)
        recorder.download(np.zeros(1))

    assert recorder.time(work) == (111, host)
