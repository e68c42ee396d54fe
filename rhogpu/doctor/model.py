"""A model of the time of a batch, from the calls that a real solve has made."""

from collections import Counter
from dataclasses import dataclass

from rhogpu.doctor.recorder import Call, Record

HOST = "host"
#: The share of its peak arithmetic that a kernel is assumed to reach. SAP does so on a CPU.
SHARE_OF_PEAK = 0.25
# Assumed: the shortest kernel, and a copy over PCIe from memory that can be paged.
_LAUNCH_SECONDS, _TRANSFER_SECONDS, _TRANSFER_BYTES_PER_SECOND = 4e-6, 10e-6, 10e9


@dataclass(frozen=True)
class Rates:
    """What the kernels are taken to reach."""

    bytes_per_second: float
    flops_per_second: float

    def seconds(self, call: Call) -> float:
        flops, size = call.work
        if call.kind != "launch":
            return _TRANSFER_SECONDS + size / _TRANSFER_BYTES_PER_SECOND
        return max(size / self.bytes_per_second, flops / self.flops_per_second, _LAUNCH_SECONDS)


@dataclass(frozen=True)
class Phase:
    """In the mean batch."""

    name: str
    launches: float
    downloads: float
    uploads: float
    bytes: float
    flops: float
    #: With the host's work in that phase, so None for the host.
    measured_seconds: float | None
    modelled_seconds: float


def model_phases(record: Record, host_seconds: float, batches: int, rates: Rates) -> list[Phase]:
    """The last is the host's measured time, during which the device is taken to idle."""
    phases = []
    for name, seconds in sorted(record.seconds.items(), key=lambda entry: -entry[1]):
        calls = [call for call in record.calls if call.phase == name]
        kinds = Counter(call.kind for call in calls)
        totals = (
            kinds["launch"],
            kinds["download"],
            kinds["upload"],
            sum(call.work.bytes for call in calls),
            sum(call.work.flops for call in calls),
            seconds,
            sum(map(rates.seconds, calls)),
        )
        phases.append(Phase(name, *(total / batches for total in totals)))
    return [*phases, Phase(HOST, 0, 0, 0, 0, 0, None, host_seconds / batches)]
