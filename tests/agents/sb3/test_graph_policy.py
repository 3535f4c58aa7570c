import gymnasium as gym
import numpy as np
import pytest

import agents
import baselines
from gap_env import InputError, OnlineGAPEnv, synthetic_instance
from tests.support import varied

torch = pytest.importorskip("torch")
sb3_contrib = pytest.importorskip("sb3_contrib")


@pytest.fixture(scope="module")
def model():
    model = agents.make_model("OnlineGAP-RarePrizes-v0")
    for weights in model.policy.parameters():  # The last layers start at 0, which would hide much.
        weights.data += 0.2 * torch.randn_like(weights)
    return model


def logits(model, observation):
    batch = {key: torch.tensor(part).float()[None] for key, part in observation.items()}
    return model.policy.network(batch)[0][0].detach().numpy()[observation["action_mask"] == 1]


def test_order_and_units_do_not_matter(model):
    one, rng = synthetic_instance(0, n_bins=4, n_types=5), np.random.default_rng(0)
    bins, types, units = rng.permutation(4), rng.permutation(5), np.array([1e-3, 1e5])
    tables = {"rewards": 1e6 * one.rewards[bins][:, types], "rates": one.rates[types]}
    other = varied(
        one,
        **tables,
        demands=one.demands[bins][:, types] * units,
        capacities=one.capacities[bins] * units,
    )
    envs = [
        OnlineGAPEnv(instance=i, observe_graph=True, observe_context=True) for i in (one, other)
    ]
    seen, _ = envs[0].reset(seed=0)
    drawn = envs[0].episode
    moved = [
        type(part)(part.times, types.argsort()[part.types])
        for part in (drawn.history, drawn.online)
    ]
    mirrored, _ = envs[1].reset(options={"episode": type(drawn)(*moved)})
    assert logits(model, mirrored)[:-1] == pytest.approx(logits(model, seen)[bins], abs=2e-3)


def test_a_saved_model_plays_graphs_of_other_sizes(model, tmp_path):
    model.save(tmp_path / "model.zip")
    policy = baselines.make("sb3", path=tmp_path / "model.zip")
    for family in ("Matching", "Network", "Servers", "Hard"):
        assert baselines.run_episode(gym.make(f"OnlineGAP-{family}-v0"), policy, 1).reward >= 0
    env = gym.make("OnlineGAP-RarePrizes-v0", observe_context=True)
    actions, (observation, _) = baselines.run_episode(env, policy, 1).actions, env.reset(seed=1)
    for action in actions:
        assert model.predict(observation, deterministic=True)[0] == action
        observation, *_ = env.step(action)


@pytest.mark.slow
def test_it_learns_on_fresh_graphs(tmp_path):
    model = agents.make_model("OnlineGAP-v0", resample="instance", horizon=100)
    assert type(model) is sb3_contrib.MaskablePPO
    model.save(tmp_path / "before.zip")
    model.learn(60_000).save(tmp_path / "after.zip")
    policies = [f"sb3:path={tmp_path / name}.zip" for name in ("before", "after")]
    before, after, greedy = baselines.compare(
        [*policies, "greedy"], horizon=100, graphs=25, episodes=1, jobs=1
    ).ratio
    assert after > max(before, greedy + 0.2)


def test_it_says_what_the_env_must_show():
    with pytest.raises(InputError, match="observe_graph=True"):
        sb3_contrib.MaskablePPO(agents.GraphPolicy, agents.NativeVecEnv(2))
