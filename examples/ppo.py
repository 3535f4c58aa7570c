"""Masked PPO in plain PyTorch on the native vector env: a starting point for your own research.

    python examples/ppo.py --env OnlineGAP-Matching-v0 --steps 1000000

It trains, and then compares the agent with written policies on the benchmark's own episodes.
"""

import argparse
from collections import deque
from typing import NamedTuple

import gymnasium as gym
import numpy as np
import torch
from torch import Tensor, nn
from torch.distributions import Categorical

import baselines

N_ENVS, ROLLOUT, EPOCHS, MINIBATCH, FEATURES, WIDTH = 128, 64, 3, 512, 12, 32
LEARNING_RATE, DISCOUNT, GAE_LAMBDA, CLIP, ENTROPY_BONUS = 2e-3, 1.0, 0.9, 0.2, 0.003

SHOWN = {"observe_graph": True, "observe_context": True}

Observations = dict[str, np.ndarray]


def features_of(seen: Observations) -> Tensor:
    """(envs, bins, features): sums over the types, which mean the same on any graph."""
    names = ("item_reward", "remaining", "rewards", "demands", "time", "history", "action_mask")
    reward, free, rewards, demands, time, history, mask = (
        torch.as_tensor(seen[name], dtype=torch.float32) for name in names
    )
    (n, n_bins), item = reward.shape, torch.as_tensor(seen["item_type"])
    counts = torch.as_tensor(seen["history_counts"] + seen["online_counts"]) + 0.3
    sizes = demands.view(n, n_bins, counts.shape[1], -1) / (free.view(n, n_bins, 1, -1) + 1e-20)
    sizes = sizes.amax(3).clamp(1e-6, 2)  # As shares of what is free.
    size = sizes[torch.arange(n), :, item]
    rewards = rewards.view(sizes.shape) * (sizes <= 1 + 1e-6)
    to_come = (counts * (1 - time) / (history + time + 0.02))[:, None]
    density = rewards / sizes
    appeal = (density / (density.amax(1, keepdim=True) + 1e-20)) ** 4
    wanting = to_come * appeal / (appeal.sum(1, keepdim=True) + 1e-20)
    hopes = -rewards * torch.expm1(-wanting)
    shut_out = sizes + size[..., None] > 1

    def lead(ours: Tensor, other: Tensor) -> Tensor:
        return (ours - other) / (ours + other + 1e-20)

    one, own_density = torch.ones(()), (reward / size)[..., None]
    columns = [
        *(
            lead((wanting * sizes * (density > k * own_density)).sum(2), one)
            for k in (0.7, 1.01, 1.5)
        ),
        *(lead(reward, other) for other in (hopes.amax(2), (hopes * shut_out).amax(2))),
        lead(reward, (reward * mask[:, :-1]).amax(1, keepdim=True)),
        lead(reward / size, density.amax(2)),
        lead(reward / size, (reward / size * mask[:, :-1]).amax(1, keepdim=True)),
        *(size, time.expand_as(size), mask[:, :-1]),
        hopes.amax(2) / (torch.as_tensor(seen["rewards"]).amax(1, keepdim=True) + 1e-20),
    ]
    return torch.stack(columns, 2)


class Agent(nn.Module):
    """An actor and a critic, each one small network that all bins share."""

    def __init__(self) -> None:
        super().__init__()
        self.actor, self.critic = (
            nn.Sequential(
                *(nn.Linear(FEATURES, WIDTH), nn.ReLU(), nn.Linear(WIDTH, WIDTH), nn.ReLU()),
                nn.Linear(WIDTH, 1),
            )
            for _ in range(2)
        )

    def inputs(self, seen: Observations) -> tuple[Tensor, Tensor]:
        """The features and the masks of a batch of observations."""
        return features_of(seen), torch.from_numpy(seen["action_mask"]).bool()

    def forward(self, features: Tensor, masks: Tensor) -> tuple[Categorical, Tensor]:
        logits = nn.functional.pad(5 * self.actor(features)[..., 0], (0, 1))  # Rejection has 0.
        choices = Categorical(logits=logits.masked_fill(~masks, -1e8), validate_args=False)
        return choices, self.critic(features)[..., 0].mean(-1)

    @torch.no_grad()
    def act(self, observation: Observations) -> int:
        batch = {key: np.asarray(value)[None] for key, value in observation.items()}
        return int(self(*self.inputs(batch))[0].logits.argmax())


class Rollout(NamedTuple):
    features: Tensor
    masks: Tensor
    actions: Tensor
    log_chances: Tensor
    values: Tensor
    rewards: Tensor
    ended: Tensor


@torch.no_grad()
def collect(
    agent: Agent, envs: gym.vector.VectorEnv, seen: Observations, steps: int
) -> tuple[Rollout, Observations]:
    rows = []
    for _ in range(steps):
        features, masks = agent.inputs(seen)
        choices, values = agent(features, masks)
        actions = choices.sample()
        seen, rewards, ended, _, _ = envs.step(actions.numpy())  # No episode is truncated.
        outcome = (torch.tensor(rewards, dtype=torch.float32), torch.tensor(ended))
        rows.append((features, masks, actions, choices.log_prob(actions), values, *outcome))
    return Rollout(*map(torch.stack, zip(*rows, strict=True))), seen


def advantages_of(rollout: Rollout, next_values: Tensor, reward_unit: float) -> Tensor:
    """Generalized advantage estimation."""
    advantages, later = torch.zeros_like(rollout.values), torch.zeros_like(next_values)
    for step in reversed(range(len(advantages))):
        carry = DISCOUNT * ~rollout.ended[step]
        surprise = rollout.rewards[step] / reward_unit + carry * next_values - rollout.values[step]
        advantages[step] = later = surprise + carry * GAE_LAMBDA * later
        next_values = rollout.values[step]
    return advantages


def improve(
    agent: Agent, optimizer: torch.optim.Optimizer, rollout: Rollout, advantages: Tensor
) -> None:
    played, advantages = Rollout(*(part.flatten(0, 1) for part in rollout)), advantages.flatten()
    returns = advantages + played.values
    advantages = (advantages - advantages.mean()) / (advantages.std() + 1e-8)
    for _ in range(EPOCHS):
        for rows in torch.randperm(len(returns)).split(MINIBATCH):
            choices, values = agent(played.features[rows], played.masks[rows])
            ratio = (choices.log_prob(played.actions[rows]) - played.log_chances[rows]).exp()
            clipped = ratio.clamp(1 - CLIP, 1 + CLIP)
            gain = torch.minimum(ratio * advantages[rows], clipped * advantages[rows])
            loss = (values - returns[rows]) ** 2 / 2 - gain - ENTROPY_BONUS * choices.entropy()
            optimizer.zero_grad()
            loss.mean().backward()
            nn.utils.clip_grad_norm_(agent.parameters(), 0.5)
            optimizer.step()


def train(env_id: str, steps: int, seed: int) -> Agent:
    torch.manual_seed(seed)
    envs = gym.make_vec(env_id, N_ENVS, autoreset_mode="SameStep", **SHOWN)
    agent = Agent()
    optimizer = torch.optim.Adam(agent.parameters(), eps=1e-5)
    first, seen = collect(agent, envs, envs.reset(seed=seed * N_ENVS)[0], 4 * ROLLOUT)
    reward_unit = first.rewards.sum(0).mean().item() / 2

    updates, recent = max(steps // (N_ENVS * ROLLOUT), 1), deque(maxlen=40)
    for update in range(updates):
        optimizer.param_groups[0]["lr"] = LEARNING_RATE * (1 - update / updates)
        rollout, seen = collect(agent, envs, seen, ROLLOUT)
        next_values = agent(*agent.inputs(seen))[1].detach()
        improve(agent, optimizer, rollout, advantages_of(rollout, next_values, reward_unit))
        recent.append(rollout.rewards.mean().item())
        if (update + 1) % recent.maxlen == 0:
            print(f"update {update + 1} of {updates}: {np.mean(recent):.4f} per step", flush=True)
    return agent


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--env", default="OnlineGAP-Matching-v0")
    parser.add_argument("--steps", type=int, default=1_000_000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--episodes", type=int, default=10, help="per graph, to compare on")
    options = parser.parse_args()
    torch.set_num_threads(1)
    agent = train(options.env, options.steps, options.seed)
    rivals = {name: name for name in ("greedy", "sam-mix", "resolve", "ppo-3")}
    policies = {"this agent": baselines.as_policy(agent.act), **rivals}
    table = baselines.compare(
        policies, env=gym.make(options.env, **SHOWN), episodes=options.episodes
    )
    print(table[["policy", "ratio", "ci_low", "ci_high"]].round(3).to_string(index=False))


if __name__ == "__main__":
    main()
