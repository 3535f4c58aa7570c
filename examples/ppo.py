"""Masked PPO from random weights, in plain PyTorch. This is the file that trains ``ppo-gnn``.

    python examples/ppo.py --seed 0 --out runs/mine

One network learns all nine env ids at once. The script saves its weights, and ends with its score
card. A full run takes about half an hour on one core, and ``--steps 300000`` already beats greedy.

It is PPO (Schulman et al., 2017) with three additions, each explained where it is made:

- Several copies of an env play the same arrivals, and are each other's baseline.
- Advantages are scaled for each problem, since rewards differ by many powers of ten.
- An item that pays by time is credited with its expected revenue as soon as it is packed.
"""

import argparse
import time
from pathlib import Path
from typing import NamedTuple

import gymnasium as gym
import numpy as np
import torch
from torch import Tensor, nn
from torch.distributions import Categorical

import baselines
from agents.gnn.weights import save_weights
from agents.networks.message_passing import MessagePassingNetwork
from agents.networks.observation_graph import ObservationGraph, graph_of, join

PROBLEMS = [
    ("OnlineGAP-v0", {}),
    ("OnlineGAP-v0", {"dim": 1, "horizon": 120, "history": 0}),
    ("OnlineGAP-Matching-v0", {"horizon": 80}),
    ("OnlineGAP-Matching-v0", {"history": 0}),
    ("OnlineGAP-RarePrizes-v0", {"history": 0}),
    ("OnlineGAP-RarePrizes-v0", {"history": 1}),
    ("OnlineGAP-ManyTypes-v0", {}),
    ("OnlineGAP-Advertising-v0", {}),
    ("OnlineGAP-Network-v0", {}),
    ("OnlineGAP-Bursts-v0", {}),
    ("OnlineGAP-Servers-v0", {}),
    ("OnlineGAP-Hard-v0", {}),
    ("OnlineGAP-Hard-v0", {"n_bins": 2, "n_types": 48}),
    ("OnlineGAP-Hard-v0", {"history": 0}),
]
"""Env ids and their arguments. Every episode has a fresh graph, which no suite contains."""

TOTAL_STEPS = 10_000_000  # Of all envs together.
NUM_GROUPS = 12  # For each problem. The envs of a group play the same episodes.
GROUP_SIZE = 4
NUM_STEPS = 32  # Of each env, in one rollout. A minibatch is one of these steps, in all envs.
UPDATE_EPOCHS = 1
LEARNING_RATE = 4e-3  # It rises over the first updates, and falls linearly to 0.
WARM_UP_UPDATES = 3
ADAM_BETAS = (0.9, 0.99)
GAMMA = 1.0  # An episode is finite, and a late reward counts as much as an early one.
GAE_LAMBDA = 0.92
CLIP_COEF = 0.2
ENT_COEF = 0.005
VF_COEF = 10.0  # Values are shares of an episode's reward, so their errors are small.
MAX_GRAD_NORM = 1.0
MAX_ADVANTAGE = 8.0  # In standard deviations. A rare prize must not be all that an update sees.
HUBER_DELTA = 3.0  # Likewise for the errors of the values.
MIN_VALUE_STD = 3e-3
EPSILON = 1e-6
NUM_REPORTS = 20

ENVS_PER_PROBLEM = NUM_GROUPS * GROUP_SIZE
NUM_ENVS = len(PROBLEMS) * ENVS_PER_PROBLEM
BATCH_SIZE = NUM_ENVS * NUM_STEPS

Observations = dict[str, np.ndarray]


def as_tensors(observations: Observations) -> dict[str, Tensor]:
    return {key: torch.as_tensor(value) for key, value in observations.items()}


class Envs:
    """A native vector env for each problem. The network sees them all as one batch, ``graph``."""

    def __init__(self, seed: int) -> None:
        settings = {"resample": "instance", "observe_all": True, "autoreset_mode": "SameStep"}
        self.envs = [
            gym.make_vec(env_id, ENVS_PER_PROBLEM, **settings, **arguments)
            for env_id, arguments in PROBLEMS
        ]
        # Envs with one seed get the same graphs and arrivals, whatever actions they take.
        self.groups = np.arange(ENVS_PER_PROBLEM) // GROUP_SIZE
        group_seeds = np.random.default_rng(seed).integers(2**62, size=(len(PROBLEMS), NUM_GROUPS))
        self.observations = [
            env.reset(seed=seeds[self.groups].tolist())[0]
            for env, seeds in zip(self.envs, group_seeds, strict=True)
        ]
        self.graph = self.observe()

    def observe(self) -> ObservationGraph:
        with torch.inference_mode():
            graphs = [graph_of(as_tensors(observations)) for observations in self.observations]
        return join(graphs)  # Outside that block, so that the update may use its tensors.

    def step(self, actions: Tensor) -> Tensor:
        """Return which episodes have ended. None is ever truncated."""
        dones = []
        for i, own_actions in enumerate(actions.view(len(PROBLEMS), -1).numpy()):
            # The batch is padded to the most bins of any problem, and its last action rejects.
            reject = self.envs[i].single_action_space.n - 1
            self.observations[i], _, done, _, _ = self.envs[i].step(own_actions.clip(max=reject))
            dones.append(done)
        self.graph = self.observe()
        return torch.from_numpy(np.concatenate(dones))

    def restart(self, group: int) -> None:
        """Begin new episodes in one group of each problem."""
        options = {"reset_mask": self.groups == group}
        self.observations = [env.reset(options=options)[0] for env in self.envs]
        self.graph = self.observe()


def expected_rewards(graph: ObservationGraph, actions: Tensor) -> Tensor:
    """The env's own rewards, except that an item that pays by time pays its expected total now.

    An episode's expected return is the same, but the credit goes to the decision that earned it.
    """
    is_taken = actions[graph.choice_row] == graph.choice_bin
    rewards = torch.zeros_like(graph.scale)
    rewards[graph.choice_row[is_taken]] = graph.choice_revenue[is_taken]
    return rewards * graph.scale


class Rollout(NamedTuple):
    """Each field is (steps, envs). Rewards and values are in each env's own unit."""

    actions: Tensor
    log_probs: Tensor
    values: Tensor
    rewards: Tensor
    dones: Tensor
    scales: Tensor  # The rough size of the episode's total reward.
    has_choice: Tensor  # Whether the item fitted anywhere.


@torch.no_grad()
def collect_rollout(
    network: MessagePassingNetwork, envs: Envs
) -> tuple[list[ObservationGraph], Rollout]:
    graphs = []
    steps = []
    for _ in range(NUM_STEPS):
        graph = envs.graph
        logits, values = network.evaluate(graph)
        distribution = Categorical(logits=logits, validate_args=False)
        actions = distribution.sample()
        step = Rollout(
            actions=actions,
            log_probs=distribution.log_prob(actions),
            values=values * graph.scale,
            rewards=expected_rewards(graph, actions),
            dones=envs.step(actions),
            scales=graph.scale,
            has_choice=graph.choice_row.bincount(minlength=NUM_ENVS) > 0,
        )
        graphs.append(graph)
        steps.append(step)
    return graphs, Rollout(*map(torch.stack, zip(*steps, strict=True)))


def estimate_advantages(
    rollout: Rollout, next_value: Tensor, next_scale: Tensor
) -> tuple[Tensor, Tensor]:
    """Generalized advantage estimation, and what to divide each advantage by.

    That divisor is the largest scale in the rest of the episode, since a later item may be worth a
    thousand times all that came before.
    """
    advantages = torch.zeros_like(rollout.values)
    divisors = torch.zeros_like(rollout.values)
    next_advantage = torch.zeros(NUM_ENVS)
    next_divisor = next_scale
    for t in reversed(range(NUM_STEPS)):
        not_done = ~rollout.dones[t]
        td_error = rollout.rewards[t] + GAMMA * not_done * next_value - rollout.values[t]
        advantages[t] = td_error + GAMMA * GAE_LAMBDA * not_done * next_advantage
        divisors[t] = torch.maximum(rollout.scales[t], not_done * next_divisor)
        next_value = rollout.values[t]
        next_advantage = advantages[t]
        next_divisor = divisors[t]
    return advantages, divisors


def std_by_problem(deviations: Tensor, counted: Tensor) -> Tensor:
    """(envs,): the root mean square of those counted, in all envs of the same problem."""
    shape = (NUM_STEPS, len(PROBLEMS), ENVS_PER_PROBLEM)
    squares = (deviations**2 * counted).view(shape).sum((0, 2))
    counts = counted.view(shape).sum((0, 2)).clamp(min=1)
    return (squares / counts).sqrt().repeat_interleave(ENVS_PER_PROBLEM)


def normalize_advantages(advantages: Tensor, has_choice: Tensor) -> Tensor:
    """Subtract each group's mean, which removes the luck of the arrivals. Weigh problems alike."""
    by_group = advantages.view(NUM_STEPS, -1, GROUP_SIZE)
    centered = (by_group - by_group.mean(2, keepdim=True)).view_as(advantages)
    normalized = centered / (std_by_problem(centered, counted=has_choice) + EPSILON)
    return normalized.clamp(-MAX_ADVANTAGE, MAX_ADVANTAGE)


def update_network(
    network: MessagePassingNetwork,
    optimizer: torch.optim.Optimizer,
    graphs: list[ObservationGraph],
    rollout: Rollout,
    next_graph: ObservationGraph,
) -> None:
    """Minibatch steps on PPO's clipped surrogate objective."""
    with torch.no_grad():
        next_value = network.evaluate(next_graph)[1] * next_graph.scale
    advantages, divisors = estimate_advantages(rollout, next_value, next_graph.scale)
    returns = advantages + rollout.values
    every_step = torch.ones_like(rollout.has_choice)
    value_std = std_by_problem(advantages / divisors, counted=every_step) + MIN_VALUE_STD
    advantages = normalize_advantages(advantages / divisors, rollout.has_choice)

    for _ in range(UPDATE_EPOCHS):
        for t in torch.randperm(NUM_STEPS).tolist():
            logits, values = network.evaluate(graphs[t])
            distribution = Categorical(logits=logits, validate_args=False)
            ratio = (distribution.log_prob(rollout.actions[t]) - rollout.log_probs[t]).exp()
            clipped_ratio = ratio.clamp(1 - CLIP_COEF, 1 + CLIP_COEF)
            surrogate = torch.minimum(ratio * advantages[t], clipped_ratio * advantages[t])

            # Half the squared error over value_std, but linear beyond HUBER_DELTA of those. So
            # every problem's errors give gradients of about the same size.
            errors = (values * rollout.scales[t] - returns[t]) / divisors[t] / value_std
            value_loss = value_std * nn.functional.huber_loss(
                errors, torch.zeros_like(errors), reduction="none", delta=HUBER_DELTA
            )
            loss = VF_COEF * value_loss - surrogate - ENT_COEF * distribution.entropy()
            optimizer.zero_grad()
            loss.mean().backward()
            nn.utils.clip_grad_norm_(network.parameters(), MAX_GRAD_NORM, foreach=True)
            optimizer.step()


def train(total_steps: int, seed: int, out: Path | None = None) -> MessagePassingNetwork:
    """With a folder, save the weights there at each report, and at the end as weights.json."""
    torch.manual_seed(seed)
    envs = Envs(seed)
    network = MessagePassingNetwork()
    optimizer = torch.optim.Adam(network.parameters(), betas=ADAM_BETAS, fused=True)
    num_updates = total_steps // BATCH_SIZE
    updates_per_report = max(num_updates // NUM_REPORTS, 1)
    recent_rewards = []
    start = time.perf_counter()
    for update in range(num_updates):
        warm_up = min((update + 1) / WARM_UP_UPDATES, 1)
        optimizer.param_groups[0]["lr"] = LEARNING_RATE * warm_up * (1 - update / num_updates)
        graphs, rollout = collect_rollout(network, envs)
        update_network(network, optimizer, graphs, rollout, next_graph=envs.graph)
        if update < NUM_GROUPS:
            envs.restart(group=update)  # So that a batch has both early and late decisions.

        recent_rewards.append((rollout.rewards / rollout.scales).mean().item())
        if len(recent_rewards) == updates_per_report:
            steps = (update + 1) * BATCH_SIZE
            speed = steps / (time.perf_counter() - start)
            print(
                f"{steps:,} of {total_steps:,} steps, {speed:,.0f} a second: "
                f"a step earns {np.mean(recent_rewards):.4f} of its episode's scale",
                flush=True,
            )
            recent_rewards.clear()
            if out is not None:
                save_weights(network, out / "checkpoints" / f"{steps:09}.json", steps=steps)
    if out is not None:
        save_weights(network, out / "weights.json", steps=num_updates * BATCH_SIZE)
    return network


def as_policy(network: MessagePassingNetwork) -> baselines.Policy:
    """The policy that takes the network's likeliest action."""

    @torch.no_grad()
    def act(observations: Observations) -> Tensor:
        logits, _ = network(as_tensors(observations))
        return logits.argmax(1)

    return baselines.as_policy(act, batched=True, observe_all=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--steps", type=int, default=TOTAL_STEPS, help="of all envs together")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", type=Path, help="a new folder, by default runs/ppo-gnn-SEED")
    options = parser.parse_args()
    out = options.out or Path("runs", f"ppo-gnn-{options.seed}")
    if options.steps < BATCH_SIZE:
        parser.error(f"One update takes {BATCH_SIZE:,} steps. Give at least so many --steps.")
    if options.seed < 0:
        parser.error("--seed must not be negative.")
    if any(out.rglob("*.json")):
        parser.error(f"{out} already holds a run. Give another folder as --out.")
    (out / "checkpoints").mkdir(parents=True, exist_ok=True)

    torch.set_num_threads(1)  # More threads gain little on so small a network.
    network = train(options.steps, options.seed, out)
    print(f"Saved {out / 'weights.json'}. Play it as ppo-gnn:path={out}", flush=True)

    card = baselines.score({"this network": as_policy(network)}, out=out / "card", progress=True)
    columns = ["policy", "mean", "worst", "worst_matching", "proven", "stored"]
    print(card[columns].round(3).to_string(index=False))


if __name__ == "__main__":
    main()
