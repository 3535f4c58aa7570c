"""Fleets of servers of two models, asked for more than they can hold."""

import numpy as np

from gap_env.checks import Floats
from gap_env.families.draws import Draws, require_sizes
from gap_env.problem.instance import Instance

_CORES = 32


def _fleet(
    draws: Draws, n_bins: int, n_types: int, dim: int, capacity: float
) -> tuple[Floats, Floats, Floats, Floats]:
    """Prices, demands, capacities and rates. Small machines are common, and margins differ."""
    cores = 2.0 ** np.floor(draws.uniform("cores", 0, 5, n_types, 1))
    per_core = 2.0 ** np.floor(draws.uniform("other resources", -1, 2, n_types, dim))
    per_core[:, 0] = 1
    sizes = cores * per_core
    prices = (sizes.mean(axis=1) * draws.log_uniform("margins", 0.4, 2.5, n_types)).round(3)
    rates = draws.uniform("rates", 0.3, 1, n_types) / np.sqrt(cores[:, 0])
    capacities = np.full((n_bins, dim), _CORES * float(capacity))
    capacities[:, 1:] *= np.where(np.arange(n_bins) % 2, 1.5, 0.75)[:, None]
    demands = np.tile(sizes, (n_bins, 1, 1))
    return np.tile(prices, (n_bins, 1)), demands, capacities, rates / rates.sum()


def servers(
    seed: int, *, n_bins: int = 6, n_types: int = 12, dim: int = 2, capacity: float = 1.0
) -> Instance:
    """Machines that leave, billed by time. They ask for 1.5 to 2.5 times the fleet's cores."""
    require_sizes(seed, n_bins, n_types, dim, capacity)
    draws = Draws("servers", seed)
    prices, demands, capacities, rates = _fleet(draws, n_bins, n_types, dim, capacity)
    stays = draws.log_uniform("stays", 1, 10, n_types)
    wanted = draws.uniform("load", 1.5, 2.5, 1) * _CORES * n_bins
    stays = (stays * wanted / (rates * stays * demands[0, :, 0]).sum()).round(3)
    return Instance(prices, demands, capacities, rates, durations=stays, billing="time")


def bursty_servers(
    seed: int, *, n_bins: int = 10, n_types: int = 12, dim: int = 2, capacity: float = 1.0
) -> Instance:
    """Machines that stay, and that are ordered five at a time on average."""
    require_sizes(seed, n_bins, n_types, dim, capacity)
    return Instance(*_fleet(Draws("bursts", seed), n_bins, n_types, dim, capacity), bursts=5)
