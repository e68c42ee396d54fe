"""What keeps the ranks of a set-up in step with each other, and with an unsplit one."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from rhogpu.errors import ConvergenceError
from rhogpu.parallel.group import Group

Number = TypeVar("Number", bound=np.number)

SINGULAR = "the deflation set-up met a singular matrix"


def layered_noise(
    seed: Sequence[int], shape: Sequence[int], layers: range, colours: int = 1
) -> NDArray[np.float32]:
    """Uniform within 1/2 of zero, for rows that run (colour, layer, ...).

    Each layer of the whole lattice has its own stream, so the noise is the same on any split.
    """
    noise = np.empty(shape, np.float32)
    for colour, of_colour in enumerate(noise.reshape(colours, len(layers), -1)):
        for layer, out in zip(layers, of_colour, strict=True):
            np.random.default_rng([*seed, colour, layer]).random(dtype=np.float32, out=out)
    return np.subtract(noise, 0.5, out=noise)


def leaders(group: Group, array: NDArray[Number]) -> NDArray[Number]:
    """The leader's array. LAPACK's last bits, and with them its signs, its orders and any branch
    on its results, differ between kinds of processor."""
    return group.sum(array if group.leads else np.zeros_like(array))


@contextmanager
def failing_on_all(group: Group) -> Iterator[None]:
    """For work without messages. If one rank's numbers fail, all must take the robust set-up."""
    fault = None
    try:
        yield
    except np.linalg.LinAlgError:
        fault = SINGULAR
    except ConvergenceError as error:
        fault = str(error)
    if faults := [found for found in group.gather(fault) if found]:
        raise ConvergenceError(faults[0])
