"""The quick draw of one steady episode gives the numbers of the draw of many."""

import numpy as np
import pytest

from gap_env.arrivals import steady
from gap_env.arrivals.source import ArrivalRates, ManyAtOnce
from gap_env.problem import streams


@pytest.mark.parametrize("falls_short", [False, True])
def test_one_episode_equals_a_row_of_many_in_every_bit(falls_short, monkeypatch):
    if falls_short:
        monkeypatch.setattr(steady, "arrivals_to_draw", lambda expected: 1)
    rng = np.random.default_rng(0)
    for key in range(200):
        n_types = rng.integers(1, 40)
        weights = rng.random((1, n_types)) * (rng.random(n_types) < 0.7)
        total = weights.sum(axis=1)
        rates = ArrivalRates(weights, weights, total, profiles=None, has_stays=bool(key % 2))
        source = steady.Steady(horizon=rng.uniform(0.1, 30), history=rng.choice([0, 0.5, 2]))
        keys = streams.stream_keys(key)
        quick = source.episode(keys, rates)
        general = ManyAtOnce.episode(source, keys, rates)
        for ours, theirs in ((quick.history, general.history), (quick.online, general.online)):
            np.testing.assert_array_equal(ours.times, theirs.times, strict=True)
            np.testing.assert_array_equal(ours.types, theirs.types, strict=True)
