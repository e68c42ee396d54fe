"""What the weights do to an ensemble, and which weight belongs to each row of an array."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from rhogpu.analysis.settings import SpectrumSettings
from rhogpu.arrays import RealArray
from rhogpu.errors import RhoError
from rhogpu.exchange.correlator_rows import CorrelatorRows
from rhogpu.exchange.weights import configuration_weights, read_weights
from rhogpu.statistics.resampling import Resampling
from rhogpu.statistics.weights import effective_number
from rhogpu.storage.checkpoint import json_hash
from rhogpu.storage.json_document import HIDDEN

# With a smaller effective share of the configurations, the weights more than double the errors.
_LEAST_SHARE = 1 / 4


@dataclass(frozen=True)
class Reweighting:
    #: sum(w)^2 / sum(w^2)
    effective_configurations: float
    effective_bins: int
    #: Of the configurations that were used, with a mean of 1.
    weights: RealArray = field(metadata=HIDDEN)

    @property
    def in_words(self) -> str:
        negative = np.count_nonzero(self.weights < 0)
        signs = f", {negative} of negative weight" if negative else ""
        return f"reweighted: {self.effective_configurations:.1f} effective configurations{signs}"

    def complaints(self) -> list[str]:
        if self.effective_configurations >= _LEAST_SHARE * len(self.weights):
            return []
        largest = np.abs(self.weights).max() / np.abs(self.weights).sum()
        return [
            f"the weights leave {self.effective_configurations:.1f} effective configurations of "
            f"{len(self.weights)}, and one has {largest:.0%} of all the weight. Rare large weights "
            "that the ensemble has missed would make the errors too small."
        ]


def reweighting_of(resampling: Resampling) -> Reweighting | None:
    if (weights := resampling.weights) is None:
        return None
    return Reweighting(effective_number(weights), resampling.effective_bins, weights)


def weight_inputs(weights: RealArray | None) -> dict[str, str]:
    """For a file's fingerprint, which must change with the weights and not only with their name."""
    return {} if weights is None else {"weights": json_hash(weights.tolist())}


def row_weights(
    source: CorrelatorRows, settings: SpectrumSettings
) -> tuple[RealArray | None, list[str]]:
    """And a note, if the match had to be assumed."""
    count, files = len(source.data), settings.weights
    if settings.configs is not None and len(settings.configs) != count:
        raise RhoError(f"--configs gives {len(settings.configs)} numbers for {count} rows")
    if source.weights is None and files is None:
        return None, []
    if settings.resampled:
        raise RhoError(
            "weights belong to single configurations, and these rows are resampled means. Give "
            "the configurations, or means that are already reweighted."
        )
    if files is None:
        if source.weights is not None and len(source.weights) != count:
            raise RhoError(f"there are {len(source.weights)} weights for {count} rows")
        return source.weights, []
    if names := _row_names(source, settings.configs):
        if repeated := [name for name, uses in Counter(names).items() if uses > 1]:
            raise RhoError(f"two rows are configuration {repeated[0]}, so its weight is ambiguous")
        return configuration_weights(files, settings.weight_factors, names), []
    if isinstance(files, str):
        listed = read_weights(Path(files), settings.weight_factors).configurations
        numbers = [entry for entry in listed if isinstance(entry, int)]
        if len(listed) == len(numbers) == count and np.all(np.diff(numbers) > 0):
            note = (
                f"the rows were taken to be the {count} configurations of {files}, {numbers[0]} to "
                f"{numbers[-1]}, in that order. Confirm that with --configs."
            )
            names = list(map(str, numbers))
            return configuration_weights(files, settings.weight_factors, names), [note]
    raise RhoError(
        f"the {count} rows have no configuration numbers, so their weights are ambiguous. Give "
        "the numbers with --configs FIRST:LAST:STEP."
    )


def _row_names(source: CorrelatorRows, given: Sequence[int] | None) -> Sequence[str] | None:
    if (numbers := given or source.numbers) is None:
        return source.names
    if source.chains:
        return [f"{chain}/{number}" for chain, number in zip(source.chains, numbers, strict=True)]
    return list(map(str, numbers))
