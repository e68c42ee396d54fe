"""What `rho doctor` prints."""

from rhogpu.backend.sizes import Sizes
from rhogpu.doctor.sample import Comparison
from rhogpu.doctor.source_time import SourceTime
from rhogpu.doctor.speed import Speeds
from rhogpu.doctor.tuning import Trial
from rhogpu.lattice.geometry import format_extents

TRIAL_HEADER = f"\nTrying sizes\n{'batch':>5}{'team':>9}{'ms a solve':>13}"


def check_line(comparison: Comparison) -> str:
    start = f"{'ok' if comparison.passed else 'FAILED':<7}{comparison.name:<32}"
    if comparison.error is None:
        return f"{start}{comparison.fault}"
    return f"{start}{comparison.error:8.1e}{comparison.tolerance:9.1e}"


def speed_table(speeds: Speeds) -> str:
    lines = [
        f"\nSpeed on {format_extents(speeds.dims)}",
        f"{'kernel':<32}{'launches':>9}{'median ms':>11}{'total s':>9}",
        *(
            f"{k.name:<32}{k.launches:9}{1e3 * k.median_seconds:11.3f}{k.total_seconds:9.3f}"
            for k in speeds.kernels
        ),
        f"\nSingle precision: peak {speeds.peak_gflops:.1f} Gflop/s, Dirac operator "
        f"{speeds.dirac_gflops:.1f} Gflop/s, stream {speeds.stream_gigabytes_per_second:.1f} GB/s",
        *(
            f"{1e3 * solve.seconds:.1f} ms a solve, {solve.iterations:.1f} iterations: "
            f"{solve.description}"
            for solve in speeds.solves
        ),
    ]
    return "\n".join(lines)


def trial_line(trial: Trial) -> str:
    result = "does not fit" if trial.seconds is None else f"{1e3 * trial.seconds:.2f}"
    return f"{trial.batch:5}{trial.team or 'default':>9}{result:>13}"


def sizes_line(sizes: Sizes) -> str:
    kept = [f"batches of at most {sizes.batch}"] if sizes.batch else []
    kept += (
        [f"teams of {sizes.team} threads in a batch of {sizes.team_batch}"] if sizes.team else []
    )
    return f"\nSizes on this device: {', '.join(kept) or 'the defaults'}"


def source_time_table(timed: SourceTime) -> str:
    rows = [
        (
            phase.name,
            phase.launches,
            phase.downloads,
            phase.uploads,
            phase.bytes / 1e9,
            phase.flops / 1e9,
            1e3 * (phase.measured_seconds or 0),
            1e3 * phase.modelled_seconds,
        )
        for phase in timed.phases
    ]
    sums = [sum(column) for column in zip(*(row[1:] for row in rows), strict=True)]
    titles = "launches", "downloads", "uploads", "GB", "Gflop", "measured ms", "model ms"
    lines = [
        f"\nA source time of {timed.modes} modes with P+A: {timed.description}",
        f"{timed.solves} solves of {timed.iterations:.1f} iterations took {timed.seconds:.2f} s, "
        f"after {timed.setup_seconds:.2f} s of set-up",
        f"{'in a batch':<16}" + "".join(f"{title:>12}" for title in titles),
        *(
            f"{name:<16}" + "".join(f"{value:12.1f}" if value else " " * 12 for value in values)
            for name, *values in [*rows, ("all", *sums)]
        ),
        "The last column is a model, from the stream rate and the peak above. Its host time is",
        "measured, and is part of each phase in the column before.",
    ]
    return "\n".join(lines)
