"""Fixed episodes on which each release's policies must go on earning what they earned then.

``python -m tests.support.recorder`` adds the record of the installed version to ``samples``. It
leaves out the rewards that an earlier record holds, and never overwrites one. It also stores the
release's pickles, which ``pickles.py`` lists.
``tests/test_released.py`` holds the current code to every record.

A record is a JSON object with these keys, of which the first release's has only the first:

- each name in ``SETTINGS``: for each policy, its rewards on the episodes of seeds 0, 1, ...
- "observations": for each setting, a hash of what the env shows and pays.
- "instances": for each setting, the fingerprint of its instance.
- "fingerprints": for each policy, its fingerprint in a folder of results.
"""

import hashlib
import json
import lzma
import pickle
import sys
import tempfile

import numpy as np

import baselines
import gap_env
from gap_env import Arrivals, Instance, OnlineGAPEnv, synthetic_instance
from gap_env.families import DEFAULT_ID, FAMILIES
from tests.support import EXAMPLE, SAMPLES, pickles, playable, varied

WITH_OPTIONS = ("resolve:eager=false", "resolve:forecast=seasonal", "resolve:interval=3")
"""The policies with options that are recorded, besides every policy with its defaults."""

OTHER_SEEDS = ("ppo-gnn:seed=1", "ppo-gnn:seed=2")
"""These differ from ``ppo-gnn`` only in their weights, so their fingerprints are enough."""


def _matching():
    """A matching in which about 40% of the pairs of a bin and a type are edges."""
    drawn = synthetic_instance(4, n_bins=12, n_types=9, dim=1)
    is_edge = drawn.demands[..., 0] < 0.4
    return Instance(
        rewards=np.where(is_edge, drawn.rewards, 0),
        demands=np.ones_like(drawn.demands),
        capacities=drawn.capacities,
        rates=drawn.rates,
    )


def _fleet(n_bins):
    """Servers of a few kinds, whose items arrive in bursts."""
    return FAMILIES["OnlineGAP-Bursts-v0"].generator(5, n_bins=n_bins, n_types=6, capacity=0.5)


def _log_with_stays():
    """An instance whose log is one long episode of the servers family, in which items leave."""
    env = OnlineGAPEnv(family="OnlineGAP-Servers-v0", horizon=900, history=0)
    env.reset(seed=3)
    return varied(env.instance, durations=env.instance.durations, log=env.episode.online)


def _slotted():
    """A small network with at most one arrival in each part of its season."""
    drawn = FAMILIES["OnlineGAP-Network-v0"].generator(2, dim=4, capacity=0.2)
    return varied(drawn, profile=drawn.profile, slotted=True, horizon=40)


def _dear_items_in_bursts():
    """Two bins that are asked for far more than they hold, by a cheap, a middle and a dear type."""
    return Instance(
        rewards=[[1, 3, 9]] * 2,
        demands=[[[1, 2], [2, 1], [3, 3]]] * 2,
        capacities=[[6, 6], [5, 7]],
        rates=[0.5, 0.3, 0.2],
        durations=[14, 10, 8],
        bursts=3,
    )


def _small_before_large():
    """A log in which a small job comes just before each job that needs the whole machine.

    The stated mean stays are far too short, so a planner expects no conflict.
    """
    rows = np.arange(900)
    log = Arrivals(times=rows // 2 * 10 + rows % 2, types=rows % 2, durations=1.5 + rows % 3 / 2)
    machine = {"rewards": [[1, 8]], "demands": [[[1], [8]]], "capacities": [[8]], "rates": [1, 1]}
    return Instance(**machine, durations=[0.01, 0.01], billing="time", log=log)


LONG_STREAMS = {
    "two servers": {
        "instance": FAMILIES["OnlineGAP-Servers-v0"].generator(1, n_bins=2),
        "horizon": 2000,
        "history": 0.2,
    },
    "dear items in bursts": {"instance": _dear_items_in_bursts(), "horizon": 900},
    "small before large": {
        "instance": _small_before_large(),
        "replay": True,
        "horizon": 4000,
        "history": 0,
    },
}
"""Settings in which ``portfolio`` follows simple rules. Only ``ON_LONG_STREAMS`` play them."""

ON_LONG_STREAMS = ("portfolio", "greedy", "reserve:unseen=0.2")

SETTINGS = {
    "default": {},
    "no history": {"history": 0, "horizon": 80, "dim": 1},
    "fresh graphs": {"resample": "instance", "horizon": 60, "dim": 3, "capacity": 2},
    "many edges": {"n_bins": 3, "n_types": 40, "capacity": 4, "horizon": 90, "history": 2},
    "tiny": {"n_bins": 2, "n_types": 3, "horizon": 10},
    "matching": {"instance": _matching(), "horizon": 50},
    "replay": {"instance": EXAMPLE, "replay": True, "horizon": 7200, "history": 1},
    "replay with stays": {"instance": _log_with_stays(), "replay": True, "horizon": 200},
    "slots": {"instance": _slotted(), "history": 2},
    "small fleet": {"instance": _fleet(30), "horizon": 300, "history": 1},
    "large fleet": {"instance": _fleet(210), "horizon": 1200},
    **LONG_STREAMS,
    **{env_id: {"family": env_id} for env_id in FAMILIES if env_id != DEFAULT_ID},
}
"""The arguments of each recorded env, by the name that the records know it by."""


def rewards(env, policy, episodes):
    """The policy's rewards on the episodes of seeds 0, 1, ..."""
    return [baselines.run_episode(env, policy, seed).reward for seed in range(episodes)]


def observations(env):
    """A hash of the observation space, and of the observations and rewards of a random episode."""
    digest = hashlib.sha256(repr(env.observation_space).encode())
    rng = np.random.default_rng(0)
    observation, _ = env.reset(seed=11)
    reward = 0.0
    terminated = False
    while not terminated:
        for key in sorted(observation):
            digest.update(key.encode() + np.asarray(observation[key]).tobytes())
        digest.update(np.float32(reward).tobytes())
        allowed_actions = np.flatnonzero(observation["action_mask"])
        observation, reward, terminated, _, _ = env.step(rng.choice(allowed_actions))
    return digest.hexdigest()[:16]


def fingerprints(policies):
    """The fingerprint that a folder of results stores for each policy, by the policy's label."""
    # With room for a single item, every policy can play the instance, and does so quickly.
    one_place = varied(_matching(), capacities=np.eye(12, 1))
    with tempfile.TemporaryDirectory() as folder:
        baselines.compare(policies, instance=one_place, horizon=3, episodes=1, jobs=1, out=folder)
        rows = baselines.load_results(folder)
    return dict(zip(rows.policy, rows.policy_fingerprint, strict=True))


def by_name_and_as_objects(names):
    """Each policy in both of the forms that ``compare`` takes, with a label for each form."""
    by_name = {name: name for name in names}
    as_objects = {f"make({name})": baselines.make(name) for name in names}
    return by_name | as_objects


def records():
    """Each release's record, the oldest first."""
    return [json.loads(file.read_text()) for file in sorted(SAMPLES.glob("rewards-*.json"))]


def record(path):
    """Write the record of the installed version to a new file."""
    if path.exists():
        sys.exit(f"{path} exists, and a release's record is never changed. Raise the version.")
    earlier_records = records()
    new_record = {"observations": {}, "instances": {}}
    policy_names = set(OTHER_SEEDS)
    for setting, arguments in SETTINGS.items():
        env = OnlineGAPEnv(**arguments)
        if setting in LONG_STREAMS:
            policies = {spec: spec for spec in ON_LONG_STREAMS}
        else:
            policies = playable(env.instance, oracles=True) | {spec: spec for spec in WITH_OPTIONS}
        policy_names.update(policies)
        already_recorded = set()
        for earlier in earlier_records:
            already_recorded.update(earlier.get(setting, ()))
        is_slow = "family" in arguments or "fleet" in setting or setting in LONG_STREAMS
        new_record[setting] = {
            name: rewards(env, policy, episodes=1 if is_slow else 2)
            for name, policy in policies.items()
            if name not in already_recorded
        }
        new_record["observations"][setting] = observations(env)
        new_record["instances"][setting] = env.instance.fingerprint
    policy_names.discard("sam")  # It was played with parameters, which its name does not give.
    new_record["fingerprints"] = fingerprints(by_name_and_as_objects(sorted(policy_names)))
    with path.open("x") as file:
        file.write(json.dumps(new_record) + "\n")


if __name__ == "__main__":
    record(SAMPLES / f"rewards-{gap_env.__version__}.json")
    with (SAMPLES / f"pickles-{gap_env.__version__}.xz").open("xb") as file:
        file.write(lzma.compress(pickle.dumps(pickles.objects_of_this_release())))
