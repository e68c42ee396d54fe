"""The solves that a run asks of each configuration, in the units that are saved as one file."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from rhogpu.contraction.loops import loop_flavours
from rhogpu.distillation.dilution import Dilution, ModeSources, Noise
from rhogpu.lattice.box import Box
from rhogpu.operators.bases import channels
from rhogpu.operators.channel import Channel
from rhogpu.operators.quarks import Flavour
from rhogpu.pipeline.provenance import source_times
from rhogpu.settings.run_file import Run


class Inversion(NamedTuple):
    """The sources of one source time: all its modes, or else the projectors of one noise."""

    time: int
    noise: int | None = None
    #: Whether they lie on all of `Dilution.loop_times` of that time.
    loop: bool = False

    @classmethod
    def of(cls, parameters: Mapping[str, Any]) -> "Inversion":
        return cls(
            parameters["source_time"], parameters.get("noise"), "time_interlace" in parameters
        )

    def parameters(self, of_stage: Mapping[str, Any]) -> dict[str, Any]:
        """Those of its file. Only a loop depends on the interlacing in time."""
        own = {"source_time": self.time} | ({} if self.noise is None else {"noise": self.noise})
        return {k: v for k, v in of_stage.items() if self.loop or k != "time_interlace"} | own

    @property
    def file_name(self) -> str:
        noise = "" if self.noise is None else f"_noise{self.noise}"
        return f"{'loop' if self.loop else 't'}{self.time:03d}{noise}.h5"

    def __str__(self) -> str:
        noise = "" if self.noise is None else f" with noise {self.noise}"
        return f"{'the loop from time' if self.loop else 'source time'} {self.time}{noise}"

    def times(self, dilution: Dilution) -> range:
        """The slices of its sources."""
        return dilution.loop_times(self.time) if self.loop else range(self.time, self.time + 1)

    def sinks(self, box: Box, dilution: Dilution | None) -> range:
        """The slices that are kept of its solutions."""
        return self.times(dilution) if dilution and self.loop else box.bulk

    def sources(self, noise: Noise) -> ModeSources:
        assert self.noise is not None
        times = self.times(noise.dilution)
        return ModeSources(
            times, np.array([noise.sources(self.noise, t, self.loop) for t in times])
        )


Inversions: TypeAlias = Mapping[Flavour, tuple[Inversion, ...]]


def all_channels(run: Run, box: Box) -> list[Channel]:
    bare_anisotropy = run.action.xi0 / run.action.nu
    return channels(run.operators, run.distillation.widths, box.dims, bare_anisotropy)


def inversions_of(run: Run, box: Box, measured: Iterable[Channel] | None = None) -> Inversions:
    """Loops are solved only for the flavours whose diagrams have them. A caller that has
    `all_channels` may give them."""
    times, dilution = source_times(run, box), run.dilution(box)
    if dilution is None:
        return dict.fromkeys(run.actions, tuple(map(Inversion, times)))
    noises, loop_noises = range(dilution.settings.noises), range(dilution.settings.loop_noises)
    forward = tuple(Inversion(time, noise) for time in times for noise in noises)
    loops = tuple(
        Inversion(t, noise, loop=True) for t in dilution.loop_starts for noise in loop_noises
    )
    looped = loop_flavours(all_channels(run, box) if measured is None else measured)
    return {flavour: forward + loops * (flavour in looped) for flavour in run.actions}
