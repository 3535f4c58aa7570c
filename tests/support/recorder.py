"""Fixed episodes on which each release's policies must go on earning what they earned then.

``python -m tests.support.recorder`` adds the record of the installed version to ``samples``. It
leaves out the rewards that an earlier record holds, and never overwrites one.
"""

import hashlib
import json
import sys
import tempfile

import numpy as np

import baselines
import gap_env
from gap_env import Instance, OnlineGAPEnv, synthetic_instance
from gap_env.families import FAMILIES
from tests.support import EXAMPLE, SAMPLES, playable, varied

WITH_OPTIONS = ("resolve:eager=false", "resolve:forecast=seasonal", "resolve:interval=3")


def _matching():
    drawn = synthetic_instance(4, n_bins=12, n_types=9, dim=1)
    rewards = drawn.rewards * (drawn.demands[..., 0] < 0.4)
    return Instance(rewards, drawn.demands * 0 + 1, drawn.capacities, drawn.rates)


def _fleet(n_bins):
    return FAMILIES["OnlineGAP-Bursts-v0"].generator(5, n_bins=n_bins, n_types=6, capacity=0.5)


def _log_with_stays():
    env = OnlineGAPEnv(family="OnlineGAP-Servers-v0", horizon=900, history=0)
    env.reset(seed=3)
    return varied(env.instance, durations=env.instance.durations, log=env.episode.online)


def _slotted():
    drawn = FAMILIES["OnlineGAP-Network-v0"].generator(2, dim=4, capacity=0.2)
    return varied(drawn, profile=drawn.profile, slotted=True, horizon=40)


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
    **{name: {"family": name} for name in list(FAMILIES)[1:]},
}


def rewards(env, policy, episodes):
    return [baselines.run_episode(env, policy, seed).reward for seed in range(episodes)]


def observations(env):
    """A hash of the spaces, and of all that seeded random play is shown and paid."""
    digest, rng = hashlib.sha256(repr(env.observation_space).encode()), np.random.default_rng(0)
    (seen, _), reward, over = env.reset(seed=11), 0.0, False
    while not over:
        for key in sorted(seen):
            digest.update(key.encode() + np.asarray(seen[key]).tobytes())
        digest.update(np.float32(reward).tobytes())
        seen, reward, over, _, _ = env.step(rng.choice(seen["action_mask"].nonzero()[0]))
    return digest.hexdigest()[:16]


def fingerprints(policies):
    """What a folder of results knows each policy by."""
    with tempfile.TemporaryDirectory() as folder:
        tiny = {"instance": varied(_matching(), capacities=np.eye(12, 1)), "horizon": 3}
        baselines.compare(policies, **tiny, episodes=1, jobs=1, out=folder)
        rows = baselines.load_results(folder)
    return dict(zip(rows.policy, rows.policy_fingerprint, strict=True))


def by_name_and_as_objects(names):
    return {name: name for name in names} | {f"make({n})": baselines.make(n) for n in names}


def records():
    """Each release's record, the oldest first."""
    return [json.loads(file.read_text()) for file in sorted(SAMPLES.glob("rewards-*.json"))]


def record(path):
    if path.exists():
        sys.exit(f"{path} exists, and a release's record is never changed. Raise the version.")
    earlier, found, names = records(), {}, {}
    for setting, arguments in SETTINGS.items():
        env = OnlineGAPEnv(**arguments)
        known = {name for one in earlier for name in one.get(setting, ())}
        policies = playable(env.instance, oracles=True) | {name: name for name in WITH_OPTIONS}
        names |= dict.fromkeys(policies.keys() - {"sam"})
        found[setting] = {
            name: rewards(env, policy, 1 if "family" in arguments or "fleet" in setting else 2)
            for name, policy in policies.items()
            if name not in known
        }
        found.setdefault("observations", {})[setting] = observations(env)
        found.setdefault("instances", {})[setting] = env.instance.fingerprint
    found["fingerprints"] = fingerprints(by_name_and_as_objects(sorted(names)))
    with path.open("x") as file:
        file.write(json.dumps(found) + "\n")


if __name__ == "__main__":
    record(SAMPLES / f"rewards-{gap_env.__version__}.json")
