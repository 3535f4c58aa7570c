"""Fixed episodes on which the policies of version 0.1.0 must earn what they earned then.

``samples/rewards-0.1.0.json`` was written by that release, with ``python -m tests.released``.
"""

import json

import baselines
from gap_env import Instance, OnlineGAPEnv, synthetic_instance
from tests.support import EXAMPLE, SAMPLES, playable

RECORD = SAMPLES / "rewards-0.1.0.json"
SEEDS = range(5)


def _matching():
    drawn = synthetic_instance(4, n_bins=12, n_types=9, dim=1)
    rewards = drawn.rewards * (drawn.demands[..., 0] < 0.4)
    return Instance(rewards, drawn.demands * 0 + 1, drawn.capacities, drawn.rates)


SETTINGS = {
    "default": {},
    "no history": {"history": 0, "horizon": 80, "dim": 1},
    "fresh graphs": {"resample": "instance", "horizon": 60, "dim": 3, "capacity": 2},
    "many edges": {"n_bins": 3, "n_types": 40, "capacity": 4, "horizon": 90, "history": 2},
    "tiny": {"n_bins": 2, "n_types": 3, "horizon": 10},
    "matching": {"instance": _matching(), "horizon": 50},
    "replay": {"instance": EXAMPLE, "replay": True, "horizon": 7200, "history": 1},
}


def rewards(env, policy):
    return [baselines.run_episode(env, policy, seed).reward for seed in SEEDS]


if __name__ == "__main__":
    record = {}
    for setting, arguments in SETTINGS.items():
        env = OnlineGAPEnv(**arguments)
        policies = playable(env.instance, oracles=True)
        record[setting] = {name: rewards(env, policy) for name, policy in policies.items()}
    RECORD.write_text(json.dumps(record) + "\n")
