"""An actor and a critic for graphs of any size, in any units.

One small network scores every bin. Its inputs are sums over the types, so the order of bins and
types does not matter, and quotients, so units do not. Shapes are (batch, bins, types, resources).
"""

from typing import NamedTuple

import torch
from torch import Tensor, nn

_TINY, _PRICE_ROUNDS, _THRESHOLDS = 1e-12, 8, 3
_PER_BIN = 21 + _THRESHOLDS


class Problem(NamedTuple):
    """What is left of an episode. Rewards are in the unit of the largest, and sizes are shares."""

    rewards: Tensor  # (B, U, V), and 0 where a type does not fit now
    sizes: Tensor  # (B, U, V, D), of what is free
    loads: Tensor  # (B, U, V, D), of the room that there will be over the time left
    expected: Tensor  # (B, V), arrivals to come
    filled: Tensor  # (B, U), of the fullest resource
    facts: Tensor  # (B, 3)
    owed: Tensor  # (B,), what the items in place will still pay
    unit: Tensor  # (B,)


def problem_of(seen: dict[str, Tensor]) -> Problem:
    (batch, n_types), n_bins = seen["online_counts"].shape, seen["item_reward"].shape[1]
    rewards = seen["rewards"].view(batch, n_bins, n_types)
    demands = seen["demands"].view(batch, n_bins, n_types, -1)
    free = seen["remaining"].view(batch, n_bins, 1, -1)
    full = seen.get("capacities", free).view_as(free)
    counts, left = (
        seen["history_counts"] + seen["online_counts"],
        (1 - seen["time"]).clamp(min=1e-4),
    )
    history = seen.get("history", 0.5 * seen["history_counts"].sum(1, keepdim=True).sign())
    total = counts.sum(1, keepdim=True)
    prior = 0.5 * min(1, 20 / n_types)
    shares = (counts + prior) / (total + prior * n_types)
    expected = shares * (total + 1) * left / (history + seen["time"] + 0.01)
    if "history_ahead" in seen:
        expected = (seen["history_ahead"] + 0.15 * expected) / (history + 0.15)

    loads = sizes = (demands / free.clamp(min=1e-30)).clamp(max=1e4)
    fitting = sizes.amax(3) <= 1 + 1e-6
    owed = torch.zeros(batch)
    if "mean_stays" in seen:  # An item takes room, and may pay, only while it is in place.
        stays = seen["mean_stays"].clamp(min=1e-30) / (left * seen["horizon"])
        in_place = (-stays * torch.expm1(-1 / stays))[:, None]
        paid = torch.where(seen["billed_by_time"] > 0, left * seen["horizon"], 0)[..., None]
        rewards = rewards * torch.where(paid > 0, paid * in_place, 1)
        owed = (seen["billed_by_time"] * seen["held_counts"] * rewards.amax(1)).sum(1)
        turnover = 1 - (shares[:, None] * in_place).sum(2)[..., None, None]
        room = (free + turnover * (full - free)).clamp(min=1e-30)
        loads = (demands * in_place[..., None] / room).clamp(max=1e4)
        fitting = loads.amax(3) <= in_place * (1 + 1e-6)
    rewards = rewards * fitting
    unit = rewards.amax((1, 2)).clamp(min=1e-30)
    facts = torch.cat([left, total.log1p() / 5, expected.sum(1, keepdim=True).log1p() / 5], 1)
    filled = (1 - free / full.clamp(min=1e-30)).where(full > 0, 0).amax((2, 3))
    return Problem(
        rewards / unit[:, None, None], sizes, loads, expected, filled, facts, owed / unit, unit
    )


def settle_prices(problem: Problem) -> tuple[Tensor, Tensor, Tensor]:
    """A few rounds in which types choose bins, and a resource's price follows its demand.

    Returns what each bin's room is worth, each edge's cost, and the arrivals that choose it.
    """
    rewards, loads, expected = problem.rewards, problem.loads, problem.expected[:, None]
    wanted = expected * (rewards > 0) / (rewards > 0).sum(1, keepdim=True).clamp(min=1)
    demand = (wanted[:, :, None] @ loads)[:, :, 0]
    prices = (wanted * rewards).sum(2, keepdim=True) / (demand.sum(2, keepdim=True) + 1)
    prices, best = prices.expand_as(demand), rewards.amax(1, keepdim=True) + _TINY
    barred = torch.where(rewards > 0, rewards, -1e4)
    for round_ in range(_PRICE_ROUNDS + 1):
        settled, costs = prices.sum(2), (loads @ prices[..., None])[..., 0]
        odds = ((barred - costs) / best * (4 + 2 * round_)).clamp(-30, 30).exp()
        chosen = expected * odds / (odds.sum(1, keepdim=True) + 1)
        demand = (chosen[:, :, None] @ loads)[:, :, 0]
        prices = prices * demand.clamp(0.2, 3) ** (1 / (2 + round_))
    return settled, costs, chosen


def _lead(a: Tensor, b: Tensor) -> Tensor:
    """From -1 to 1, how much larger a is."""
    return (a - b) / (a + b + _TINY)


def _mlp(inputs: int, width: int, outputs: int) -> nn.Sequential:
    last = nn.Linear(width, outputs)
    nn.init.zeros_(last.weight), nn.init.zeros_(last.bias)
    return nn.Sequential(
        nn.Linear(inputs, width), nn.ReLU(), nn.Linear(width, width), nn.ReLU(), last
    )


class GraphNetwork(nn.Module):
    """From a batch of observations to the actions' logits, the value, and the value's unit."""

    def __init__(self, width: int = 48) -> None:
        super().__init__()
        self.thresholds = nn.Parameter(torch.linspace(-0.3, 0.3, _THRESHOLDS))
        self.actor, self.critic = _mlp(_PER_BIN, width, 1), _mlp(_PER_BIN + 4, width, 5)

    def forward(self, seen: dict[str, Tensor]) -> tuple[Tensor, Tensor, Tensor]:
        problem, allowed = problem_of(seen), seen["action_mask"][:, :-1] > 0
        rewards, expected = problem.rewards, problem.expected[:, None]
        room, costs, chosen = settle_prices(problem)
        items = (torch.arange(len(rewards)), slice(None), seen["item_type"].long().view(-1))
        reward, cost, size = rewards[items] * allowed, costs[items], problem.sizes[items]
        best = reward.amax(1, keepdim=True)
        surplus = torch.where(allowed, reward - cost, -1e4)
        lag = ((surplus - surplus.amax(1, keepdim=True)) / (best + _TINY)).clamp(min=-1)

        # What the bin can hope for now, and how much of it this item would shut out.
        shut_out = (problem.sizes + size[:, :, None]).amax(3) > 1 + 1e-6
        homes = (rewards > 0).sum(1, keepdim=True).clamp(min=1)
        hopes, worth = -rewards * torch.expm1(-expected / homes), (chosen * rewards).sum(2)
        hope = hopes.amax(2)
        lost_hope = hope - (hopes * ~shut_out).amax(2)
        lost_worth = (chosen * rewards * shut_out).sum(2)

        # Learned pooling: the load of the types that pay more than this item, per cost.
        largest = problem.loads.amax(3)
        leads = _lead(rewards * cost[..., None], reward[..., None] * costs)
        above = torch.sigmoid(12 * (leads[:, :, None] - self.thresholds[:, None]))
        pooled = (above @ (expected / homes * largest * (rewards > 0))[..., None])[..., 0]

        margin, asked = _lead(reward, cost), (chosen * largest).sum(2)
        per_bin = [
            *(margin, (8 * margin).tanh(), lag, (8 * lag).tanh(), _lead(reward, best)),
            *(_lead(reward, other) for other in (hope, lost_hope, lost_worth, worth)),
            *(size.amax(2).clamp(max=1), size.mean(2).clamp(max=1), problem.filled),
            *(asked / (asked + 1), 1 / (1 + chosen.sum(2)), allowed.float()),
            _lead(room, worth + hope),
            chosen[items] / (chosen[items] + 1),
            problem.filled.mean(1, keepdim=True).expand_as(reward),
        ]
        facts = problem.facts[:, None].expand(-1, reward.shape[1], -1)
        inputs = torch.cat([torch.stack(per_bin, 2), facts, _lead(pooled, torch.ones(()))], 2)

        # Both start from what the prices say, and learn the difference.
        scores = 4 * self.actor(inputs)[..., 0] + 3 * (6 * margin).tanh() + 15 * margin + 15 * lag
        future = (problem.expected * (rewards - costs).amax(1).clamp(min=0)).sum(1)
        guesses = torch.stack(
            [room, worth, hope, (future / room.shape[1])[:, None].expand_as(room)], 2
        )
        weights = self.critic(
            torch.cat([inputs.detach(), _lead(guesses, guesses.mean(2, keepdim=True))], 2)
        )
        now = surplus.amax(1).clamp(min=0) + (reward * weights[..., -1]).mean(1)
        learned = (guesses * weights[..., :-1]).sum((1, 2))
        value = room.sum(1) + future + now + learned + problem.owed
        value_unit = room.sum(1) + future + best[:, 0] + 1e-3
        return nn.functional.pad(scores, (0, 1)), value / value_unit, value_unit * problem.unit
