"""The formats' checksums, each accumulated over one time slice after another."""

import zlib
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import NDArray


class Checksum(ABC):
    value: tuple[int, ...]

    @abstractmethod
    def add(self, stored: NDArray[Any]) -> None:
        """Take in the next sites, as the (site, real) array that the file holds."""


class NerscChecksum(Checksum):
    """The sum of the 32-bit words, modulo 2^32."""

    value: tuple[int, ...] = (0,)

    def add(self, stored: NDArray[Any]) -> None:
        self.value = ((self.value[0] + int(_words(stored).sum(dtype=np.uint64))) % 2**32,)


class MilcChecksum(Checksum):
    """The XOR of word i rotated left by i mod 29, and the same with i mod 31."""

    value: tuple[int, ...] = (0, 0)
    _position = 0

    def add(self, stored: NDArray[Any]) -> None:
        self._add_words(_words(stored).ravel())

    def _add_words(self, words: NDArray[np.uint32]) -> None:
        # Words 29 * 31 apart turn alike in both sums, so they are combined first.
        period = 29 * 31
        whole = words.size - words.size % period
        folded = np.bitwise_xor.reduce(words[:whole].reshape(-1, period), axis=0).astype(np.uint64)
        folded[: words.size - whole] ^= words[whole:]
        positions = np.arange(self._position, self._position + period, dtype=np.uint64)
        shifted = [int(np.bitwise_xor.reduce(folded << (positions % n))) for n in (29, 31)]
        self.value = tuple(
            old ^ (new % 2**32) ^ (new >> 32) for old, new in zip(self.value, shifted, strict=True)
        )
        self._position += words.size


class ScidacChecksum(MilcChecksum):
    """MILC's two sums, over the CRC-32 of each site."""

    def add(self, stored: NDArray[Any]) -> None:
        self._add_words(np.fromiter(map(zlib.crc32, stored.view(np.uint8)), np.uint32, len(stored)))


def _words(stored: NDArray[Any]) -> NDArray[np.uint32]:
    return stored.view(np.dtype(np.uint32).newbyteorder(stored.dtype.byteorder))
