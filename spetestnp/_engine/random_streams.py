"""Random numbers from one seed, in which each bootstrap draw has a fixed place."""

from collections.abc import Iterator
from typing import Any

import numpy as np

_STRETCH = 2**64  # of the stream, for a draw that takes an unknown count of random numbers


class RandomStreams:
    """Separate random streams from one seed, so that no use of randomness shifts another."""

    def __init__(self, rng: Any) -> None:
        try:
            source = np.random.default_rng(rng).bit_generator
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"rng={rng!r} is not a seed ({error}). Pass a whole number, 0 or more, or a "
                "numpy.random.Generator."
            ) from None
        self._entropy = source.random_raw(8).astype(np.uint32)

    def directions(self) -> np.random.Generator:
        return np.random.default_rng(self._entropy[:4])

    def uniforms(self, draws: slice, units: int) -> Any:
        """32-bit integers, a row for each draw. Each draw has its fixed place in the stream."""
        source, words = np.random.PCG64(self._entropy[4:]), (units + 1) // 2
        if draws.start:
            source.advance(draws.start * words)
        raw = source.random_raw((draws.stop - draws.start, words))
        return np.asarray(raw).view(np.uint32)[:, :units]

    def are_below(self, chances: Any, draws: slice, units: int) -> Any:
        """Units × draws: events that each happen with their unit's chance."""
        thresholds = np.minimum(chances * 2.0**32, 2.0**32 - 1).astype(np.uint32)
        return np.ascontiguousarray((self.uniforms(draws, units) < thresholds).T)

    def generators(self, draws: slice) -> Iterator[np.random.Generator]:
        """A generator at the start of each draw's stretch. Each is valid until the next."""
        source = np.random.PCG64(self._entropy[4:])
        generator, start = np.random.Generator(source), source.state
        for draw in range(draws.start, draws.stop):
            source.state = start
            source.advance(draw * _STRETCH)
            yield generator
