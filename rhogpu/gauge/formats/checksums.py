"""The formats' checksums, each combined from those of the time slices."""

import zlib
from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Sums: TypeAlias = tuple[int, ...]


class Checksum(ABC):
    @abstractmethod
    def of_slice(self, stored: NDArray[Any], t: int) -> Sums:
        """The part of slice t, which the file holds as this (site, real) array."""

    @abstractmethod
    def combined(self, parts: Iterable[Sums]) -> Sums: ...


class NerscChecksum(Checksum):
    """The sum of the 32-bit words, modulo 2^32."""

    def of_slice(self, stored: NDArray[Any], t: int) -> Sums:
        return (int(_words(stored).sum(dtype=np.uint64)),)

    def combined(self, parts: Iterable[Sums]) -> Sums:
        return (sum(part[0] for part in parts) % 2**32,)


class MilcChecksum(Checksum):
    """The XOR of word i rotated left by i mod 29, and the same with i mod 31."""

    def of_slice(self, stored: NDArray[Any], t: int) -> Sums:
        words = self._summed_words(stored)
        # Words 29 * 31 apart turn alike in both sums, so they are combined first.
        period = 29 * 31
        whole = words.size - words.size % period
        folded = np.bitwise_xor.reduce(words[:whole].reshape(-1, period), axis=0).astype(np.uint64)
        folded[: words.size - whole] ^= words[whole:]
        positions = t * words.size + np.arange(period, dtype=np.uint64)
        shifted = [int(np.bitwise_xor.reduce(folded << (positions % n))) for n in (29, 31)]
        return tuple((value % 2**32) ^ (value >> 32) for value in shifted)

    def combined(self, parts: Iterable[Sums]) -> Sums:
        return tuple(np.bitwise_xor.reduce(list(parts), axis=0).tolist())

    def _summed_words(self, stored: NDArray[Any]) -> NDArray[np.uint32]:
        return _words(stored).ravel()


class ScidacChecksum(MilcChecksum):
    """MILC's two sums, over the CRC-32 of each site."""

    def _summed_words(self, stored: NDArray[Any]) -> NDArray[np.uint32]:
        return np.fromiter(map(zlib.crc32, stored.view(np.uint8)), np.uint32, len(stored))


def _words(stored: NDArray[Any]) -> NDArray[np.uint32]:
    return stored.view(np.dtype(np.uint32).newbyteorder(stored.dtype.byteorder))
