"""Random draws that depend on a seed and a label, and on nothing else."""

import hashlib
import json
import math
import random
from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from gridparley.inputs.timeline import Floats, Integers

T = TypeVar("T")


class Draws:
    """One stream, such as `Draws(seed, "no-7", "ev")`.

    numpy promises no stream across its versions. Python promises that of `random()`, and the
    arrays come from SplitMix64, indexed by time so that overlapping runs agree.
    """

    def __init__(self, seed: int, *labels: str | int) -> None:
        digest = hashlib.blake2b(json.dumps([seed, *labels]).encode(), digest_size=8).digest()
        self._key = int.from_bytes(digest)
        self._random = random.Random(self._key)

    def branch(self, label: str | int) -> "Draws":
        return Draws(self._key, label)

    def uniform(self, low: float = 0.0, high: float = 1.0) -> float:
        return low + (high - low) * self._random.random()

    def normal(self, mean: float = 0.0, deviation: float = 1.0) -> float:
        radius = math.sqrt(-2 * math.log(1 - self.uniform()))
        return mean + deviation * radius * math.cos(2 * math.pi * self.uniform())

    def chance(self, share: float) -> bool:
        return self.uniform() < share

    def choice(self, options: Sequence[T]) -> T:
        return options[int(self.uniform() * len(options))]

    def uniform_at(self, numbers: Integers, lane: int = 0) -> Floats:
        """A value between 0 and 1 for each number. Lanes are independent of one another."""
        bits = (numbers + (lane << 40)).astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
        bits += np.uint64(self._key)
        bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        bits ^= bits >> np.uint64(31)
        return np.asarray(bits >> np.uint64(11), dtype=np.float64) / 2.0**53

    def wander_at(self, numbers: Integers, memory: float, lane: int = 0) -> Floats:
        """Noise of unit variance over consecutive numbers, correlated for about `memory` steps."""
        weights = np.exp(-np.arange(int(5 * memory) + 1) / memory)
        reach = np.arange(numbers[0] - len(weights) + 1, numbers[-1] + 1)
        white = (self.uniform_at(reach, lane) - 0.5) * np.sqrt(12)
        noise = np.convolve(white, weights / np.sqrt(np.sum(weights**2)), mode="valid")
        return noise.astype(np.float64)
