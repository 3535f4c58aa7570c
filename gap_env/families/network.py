"""An airline's hub and spokes, whose dear requests come late."""

from collections.abc import Sequence

import numpy as np

from gap_env.errors import InputError
from gap_env.families.draws import Draws, Stack, require_sizes
from gap_env.problem.instance import Instance

_PARTS, _REQUESTS = 40, 200


def network(seed: int, *, dim: int = 10, capacity: float = 1.0) -> Instance:
    """One bin with a resource per flight, and a type per itinerary and fare class.

    Each of ``dim / 2`` spokes has a flight to the hub and one back. An itinerary's requests turn
    from the cheap fare to the dear one as the season goes on. At a ``capacity`` of 1, a season of
    200 requests asks for 1 to 1.7 times the seats.
    """
    require_sizes(seed, 1, 1, dim, capacity)
    if dim % 2:
        raise InputError(f"A network has two flights per spoke, so dim must be even, not {dim}.")
    require_sizes(seed, 1, dim * (dim // 2 + 1), dim, capacity)
    return network_stack([seed], dim, capacity).instance(0)


def network_stack(seeds: Sequence[int], dim: int, capacity: float) -> Stack:
    spokes, draws, n = dim // 2, Draws("network", seeds), len(seeds)
    origin, destination = np.nonzero(~np.eye(spokes + 1, dtype=np.bool_))  # Place 0 is the hub.
    places = np.arange(1, spokes + 1)
    flights = np.hstack([origin[:, None] == places, destination[:, None] == places]) * 1.0

    position = draws.uniform("positions", -50, 50, spokes + 1, 2)
    position[:, 0] = 0
    cheap = (15 + np.sqrt(((position[:, origin] - position[:, destination]) ** 2).sum(2))).round()
    fares = np.stack([cheap, (cheap * draws.uniform("markup", 2.5, 9, 1)).round()], axis=2)
    popularity = draws.uniform("popularity", 0, 1, len(origin)) ** 2
    popularity /= popularity.sum(axis=1, keepdims=True)

    phase = (np.arange(_PARTS)[:, None] + 0.5) / _PARTS
    turn = draws.uniform("turn", 0.25, 0.6, 1, 1) + draws.uniform(
        "own turn", -0.1, 0.1, 1, len(origin)
    )
    dear = ((phase - turn) / (1 - turn)).clip(0, 1) * draws.uniform("end", 0.7, 1, 1, 1)
    chances = np.empty((n, _PARTS, 2 * len(origin)))
    chances[..., ::2], chances[..., 1::2] = (
        (1 - dear) * popularity[:, None],
        dear * popularity[:, None],
    )
    rates = chances.mean(axis=1)
    wanted = _REQUESTS * (popularity[..., None] * flights).sum(axis=1)
    seats = np.maximum((wanted / draws.uniform("load", 1, 1.7, 1) * capacity).round(), 1)
    demands = np.tile(flights.repeat(2, axis=0), (n, 1, 1, 1))
    chances /= rates[:, None]
    return Stack(fares.reshape(n, 1, -1), demands, seats[:, None], rates, profiles=chances)
