"""Random streams that give the same numbers in NumPy and inside a Numba kernel.

An episode has one 64-bit key, and each random part of it (graph, rates, online arrivals,
history, stays) has a stream derived from that key. The n-th number of a stream is a pure function
of the key and n (the SplitMix64 generator), so NumPy can draw a whole episode at once while the
vector env's kernel draws one arrival at a time. Unlike the methods of ``numpy.random.Generator``,
these numbers cannot change with a release of NumPy.
"""

import hashlib
import math
from functools import lru_cache
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from gap_env.checks import Floats

_STREAMS = np.arange(9, dtype=np.uint64)
GRAPH, RATES, ONLINE, HISTORY, WINDOW, STAYS, PAST_STAYS, BURSTS, PAST_BURSTS = range(9)

_STEP = np.uint64(0x9E3779B97F4A7C15)
_FIRST = np.uint64(0xBF58476D1CE4E5B9)
_SECOND = np.uint64(0x94D049BB133111EB)
_1, _12, _27, _30, _31 = map(np.uint64, (1, 12, 27, 30, 31))


def bits(key: Any, position: Any) -> Any:
    """The 64 random bits at a position of a stream. Both arguments are uint64."""
    state = key + (position + _1) * _STEP
    state = (state ^ (state >> _30)) * _FIRST
    state = (state ^ (state >> _27)) * _SECOND
    return state ^ (state >> _31)


def to_uniform(random_bits: Any) -> Any:
    """A number strictly between 0 and 1."""
    return ((random_bits >> _12) + 0.5) * 2.0**-52


def stream_keys(key: int) -> list[int]:
    """The keys of an episode's streams, indexed by ``GRAPH`` to ``PAST_BURSTS``."""
    return bits(np.uint64(key), _STREAMS).tolist()


def many_stream_keys(keys: Any) -> Any:
    """The same with a row for each of some episodes' keys."""
    return bits(keys[:, None], _STREAMS)


def uniforms_at(keys: Any, positions: Any) -> Floats:
    """The numbers at some positions of some streams."""
    return to_uniform(bits(keys, positions.astype(np.uint64)))


def uniforms(key: int | list[list[int]], n: int) -> Floats:
    """The first n numbers of a stream, or a row of them for each of a column of keys."""
    return to_uniform(bits(np.array(key, np.uint64), np.arange(n, dtype=np.uint64)))


@lru_cache(maxsize=2)
def _positions(lengths: tuple[int, ...]) -> Any:
    return np.concatenate([np.arange(n, dtype=np.uint64) for n in lengths])


def side_by_side(keys: list[list[int]], lengths: tuple[int, ...]) -> list[Floats]:
    """``uniforms`` for a table of keys in one pass: per column, an array with a row per key."""
    drawn = to_uniform(bits(np.array(keys, np.uint64).repeat(lengths, axis=1), _positions(lengths)))
    return [drawn[:, start:stop] for start, stop in pairwise(accumulate(lengths, initial=0))]


def exponentials(uniform: Floats, exactly: bool) -> Floats:
    """Waiting times of mean 1. With ``exactly`` they have the very bits that a kernel gets.

    NumPy's logarithm may differ from the C library's in the last bit, and is several times faster.
    """
    if exactly:
        logarithms = np.fromiter(map(math.log, uniform.ravel().tolist()), np.float64, uniform.size)
        return -logarithms.reshape(uniform.shape)
    return -np.log(uniform)


def episode_key(rng: np.random.Generator) -> int:
    """The key of an env's next episode."""
    return int(rng.bit_generator.random_raw())


def peek_episode_key(rng: np.random.Generator) -> int:
    """The same, with the generator left as it was."""
    state = rng.bit_generator.state
    key = episode_key(rng)
    rng.bit_generator.state = state
    return key


def derive_seed(*parts: str | int) -> int:
    """A 63-bit seed for a named purpose, unrelated to the seed of any other."""
    digest = hashlib.blake2b(repr(parts).encode(), digest_size=8).digest()
    return int.from_bytes(digest, "big") >> 1
