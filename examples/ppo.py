"""Masked PPO in plain PyTorch on the native vector env: a starting point for your own research.

    python examples/ppo.py --env OnlineGAP-v0 --steps 2000000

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

N_ENVS, ROLLOUT, EPOCHS, MINIBATCH, WIDTH = 128, 64, 4, 512, 64
LEARNING_RATE, DISCOUNT, GAE_LAMBDA, CLIP, ENTROPY_BONUS = 2e-3, 1.0, 0.95, 0.2, 0.01

Observations = dict[str, np.ndarray]


class Agent(nn.Module):
    """An actor and a critic on the whole observation, scaled by the first rollout's statistics."""

    def __init__(self, space: gym.spaces.Dict) -> None:
        super().__init__()
        self.keys, self.n_types = [key for key in space if key != "item_type"], space["item_type"].n
        n_inputs, n_actions = gym.spaces.flatdim(space), space["action_mask"].n
        self.register_buffer("mean", torch.zeros(n_inputs))
        self.register_buffer("scale", torch.ones(n_inputs))
        self.actor, self.critic = (
            nn.Sequential(
                *(nn.Linear(n_inputs, WIDTH), nn.Tanh(), nn.Linear(WIDTH, WIDTH), nn.Tanh()),
                nn.Linear(WIDTH, n_outputs),
            )
            for n_outputs in (n_actions, 1)
        )

    def inputs(self, seen: Observations) -> tuple[Tensor, Tensor]:
        """The features and the masks of a batch of observations."""
        parts = [np.eye(self.n_types)[seen["item_type"]], *(seen[key] for key in self.keys)]
        features = torch.from_numpy(np.hstack(parts, dtype=np.float32))
        return features, torch.from_numpy(seen["action_mask"]).bool()

    def forward(self, features: Tensor, masks: Tensor) -> tuple[Categorical, Tensor]:
        scaled = ((features - self.mean) / self.scale).clamp(-10, 10)
        logits = self.actor(scaled).masked_fill(~masks, -1e8)
        return Categorical(logits=logits, validate_args=False), self.critic(scaled)[..., 0]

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
    envs = gym.make_vec(env_id, N_ENVS, autoreset_mode="SameStep")
    agent = Agent(envs.single_observation_space)
    optimizer = torch.optim.Adam(agent.parameters(), eps=1e-5)
    first, seen = collect(agent, envs, envs.reset(seed=seed * N_ENVS)[0], 4 * ROLLOUT)
    agent.mean, agent.scale = first.features.mean((0, 1)), first.features.std((0, 1)) + 1e-3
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
    parser.add_argument("--env", default="OnlineGAP-v0")
    parser.add_argument("--steps", type=int, default=2_000_000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--episodes", type=int, default=200, help="per graph, to compare on")
    options = parser.parse_args()
    torch.set_num_threads(1)
    agent = train(options.env, options.steps, options.seed)
    rivals = {name: name for name in ("greedy", "sam-mix", "resolve", "ppo-2")}
    policies = {"this agent": baselines.as_policy(agent.act), **rivals}
    table = baselines.compare(policies, env=options.env, episodes=options.episodes)
    print(table[["policy", "ratio", "ci_low", "ci_high"]].round(3).to_string(index=False))


if __name__ == "__main__":
    main()
