"""Advertisers with budgets, who bid on keywords."""

import numpy as np

from gap_env.families.draws import Draws, require_sizes
from gap_env.problem.instance import Instance

_SEARCHES = 400


def advertising(
    seed: int, *, n_bins: int = 12, n_types: int = 40, capacity: float = 1.0
) -> Instance:
    """A bin is an advertiser and a type a keyword. An advert spends its bid, and earns its value.

    Each advertiser bids whole cents on about a quarter of the keywords, whose popularity follows
    Zipf's law. At a ``capacity`` of 1 the budgets pay for about half of 400 searches.
    """
    require_sizes(seed, n_bins, n_types, 1, capacity)
    draws = Draws("advertising", seed)
    rates = 1 / (3 + np.arange(n_types))
    rates /= rates.sum()
    going_rate = draws.log_uniform("going rates", 10, 100, n_types)
    bids = (going_rate * draws.uniform("bids", 0.5, 1.5, n_bins, n_types)).round()
    interested = draws.uniform("interest", 0, 1, n_bins, n_types) < 0.25
    values = (bids * draws.log_uniform("quality", 0.5, 2, n_bins, n_types)).round() * interested
    even_budget = 0.5 * _SEARCHES * (rates * going_rate).sum() / n_bins
    budgets = (even_budget * draws.uniform("budgets", 0.4, 1.6, n_bins, 1)).round() * capacity
    return Instance(values, bids[..., None], budgets, rates)
