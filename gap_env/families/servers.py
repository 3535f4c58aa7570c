"""Fleets of servers of two models, asked for more than they can hold."""

from collections.abc import Sequence

import numpy as np

from gap_env.families.draws import Draws, Stack, require_sizes
from gap_env.problem.instance import Instance

_CORES = 32


def servers(
    seed: int, *, n_bins: int = 6, n_types: int = 12, dim: int = 2, capacity: float = 1.0
) -> Instance:
    """Machines that leave, billed by time. They ask for 1.5 to 2.5 times the fleet's cores."""
    require_sizes(seed, n_bins, n_types, dim, capacity)
    return server_stack([seed], n_bins, n_types, dim, capacity).instance(0)


def bursty_servers(
    seed: int, *, n_bins: int = 10, n_types: int = 12, dim: int = 2, capacity: float = 1.0
) -> Instance:
    """Machines that stay, and that are ordered five at a time on average."""
    require_sizes(seed, n_bins, n_types, dim, capacity)
    return bursty_stack([seed], n_bins, n_types, dim, capacity).instance(0)


def bursty_stack(
    seeds: Sequence[int], n_bins: int, n_types: int, dim: int, capacity: float
) -> Stack:
    return _fleets(Draws("bursts", seeds), n_bins, n_types, dim, capacity)._replace(bursts=5.0)


def server_stack(
    seeds: Sequence[int], n_bins: int, n_types: int, dim: int, capacity: float
) -> Stack:
    draws = Draws("servers", seeds)
    fleets = _fleets(draws, n_bins, n_types, dim, capacity)
    stays = draws.log_uniform("stays", 1, 10, n_types)
    wanted = draws.uniform("load", 1.5, 2.5, 1) * _CORES * n_bins
    asked = (fleets.rates * stays * fleets.demands[:, 0, :, 0]).sum(axis=1, keepdims=True)
    return fleets._replace(durations=(stays * wanted / asked).round(3), billing="time")


def _fleets(draws: Draws, n_bins: int, n_types: int, dim: int, capacity: float) -> Stack:
    """Small machines are common, and margins differ."""
    cores = 2.0 ** np.floor(draws.uniform("cores", 0, 5, n_types, 1))
    per_core = 2.0 ** np.floor(draws.uniform("other resources", -1, 2, n_types, dim))
    per_core[..., 0] = 1
    sizes = cores * per_core
    prices = (sizes.sum(axis=2) / dim * draws.log_uniform("margins", 0.4, 2.5, n_types)).round(3)
    rates = draws.uniform("rates", 0.3, 1, n_types) / np.sqrt(cores[..., 0])
    capacities = np.full((len(rates), n_bins, dim), _CORES * float(capacity))
    capacities[:, ::2, 1:] *= 0.75
    capacities[:, 1::2, 1:] *= 1.5
    return Stack(
        prices[:, None].repeat(n_bins, axis=1),
        sizes[:, None].repeat(n_bins, axis=1),
        capacities,
        rates / rates.sum(axis=1, keepdims=True),
    )
