from math import e, exp

import gymnasium as gym
import numpy as np
import pytest

import baselines
from baselines import PolicyError, UnsupportedInstanceError
from gap_env import InputError, Instance, OnlineGAPEnv, synthetic_instance
from tests.support import episode, playable, python, unit_instance
from tests.support.literal import LiteralResolve


def play(instance, policy, online, history=(), horizon=10, h=1):
    env = OnlineGAPEnv(instance=instance, horizon=horizon, history=h)
    return baselines.run_episode(env, policy, 0, {"episode": episode(online, history)}).actions


def test_greedy_takes_the_best_bin_with_room():
    assert play(unit_instance([[1], [3], [2]]), "greedy", [(t, 0) for t in range(4)]) == [
        1,
        2,
        0,
        3,
    ]


def test_random_is_uniform_over_the_allowed_actions():
    instance = Instance([[1], [0], [1]], np.zeros((3, 1, 1)), np.ones((3, 1)), [1])
    actions = play(instance, "random", [(0, 0)] * 3000)
    np.testing.assert_allclose(np.bincount(actions) / 3000, [1 / 3, 0, 1 / 3, 1 / 3], atol=0.03)


def test_balance_reaches_its_known_ratio_on_the_hard_triangle():
    # Round v may use the bins from v on. Greedy fills the last first and gets half.
    n, places = 20, 60
    rewards = np.tril(np.ones((n, n))) * (1 + 1e-6 * np.arange(n))[:, None]
    env = OnlineGAPEnv(instance=unit_instance(rewards, places=places), horizon=n, history=0)
    options = {"episode": episode([(v, v) for v in range(n) for _ in range(places)])}
    greedy, balance = (
        baselines.run_episode(env, name, 0, options).reward / n / places
        for name in ("greedy", "balance")
    )
    assert greedy == pytest.approx(0.5, abs=0.001)
    assert 1 - 1 / e < balance < 1 - 1 / e + 0.03


@pytest.mark.parametrize("eager", [True, False])
@pytest.mark.parametrize(("dim", "history"), [(1, 0), (2, 0.5)])
def test_resolve_decides_as_a_literal_bayes_selector(dim, history, eager):
    policies = baselines.make("resolve", eager=eager), LiteralResolve(eager)
    for seed in range(3):
        env = OnlineGAPEnv(dim=dim, history=history, horizon=60, instance_seed=seed)
        ours, literal = (baselines.run_episode(env, p, seed) for p in policies)
        assert ours.actions == literal.actions


def test_resolve_with_an_interval_solves_less_and_still_plays_well(monkeypatch):
    from gap_env.solvers.packing_lp import LPSolver

    solves, solve = [], LPSolver.solve
    monkeypatch.setattr(LPSolver, "solve", lambda *given: solves.append(solve(*given)))
    env = OnlineGAPEnv(capacity=4.0)
    sparse = [baselines.run_episode(env, "resolve:interval=20", seed) for seed in range(5)]
    assert 0 < len(solves) <= sum(len(result.actions) // 20 + 1 for result in sparse)
    dense = [baselines.run_episode(env, "resolve", seed) for seed in range(5)]
    assert sum(one.reward for one in sparse) > 0.93 * sum(one.reward for one in dense)


@pytest.mark.parametrize("name", ["resolve", "bid-price", "dual-descent", "ppo"])
def test_planning_policies_keep_scarce_room_for_what_the_history_promises(name):
    instance = unit_instance([[1, 10]], places=10)
    history = [(-10 + t / 10, t % 2) for t in range(100)]
    online = [(t / 10, t % 2) for t in range(100)]
    packed = np.array(play(instance, name, online, history)) == 0
    assert packed[0::2].sum() == 0
    assert packed[1::2].sum() >= 9


def test_dual_descent_is_projected_subgradient_descent():
    instance = unit_instance([[0.2, 1.0, 0.6]], [2, 1, 1], places=40)
    env = OnlineGAPEnv(instance=instance, horizon=50, history=1)
    actions = baselines.run_episode(env, "dual-descent:step=1:passes=0", 0).actions
    price, free, seen, expected = 0.0, 40, len(env.episode.history), []
    for time, item in zip(env.episode.online.times, env.episode.online.types, strict=True):
        seen += 1
        take = free > 0 and instance.rewards[0, item] > price
        arrivals = seen / (1 + time / 50)
        price = max(price - (40 / arrivals - take) / arrivals**0.5, 0)
        free -= take
        expected.append(0 if take else 1)
    assert actions == expected
    assert 30 < actions.count(0) <= 40


def test_the_exact_policy_has_the_closed_form_values():
    dp = baselines.make("oracle-dp")
    # One place and one type: the reward, if anything comes. With two places, E min(N, 2).
    assert dp.expected_reward(unit_instance([[3]], [0.5]), 4) == pytest.approx(3 * (1 - exp(-2)))
    two = unit_instance([[1]], [1], places=2)
    assert dp.expected_reward(two, 3) == pytest.approx(2 - 5 * exp(-3), rel=1e-5)
    # Rewards 1 and 3 at rate 1 each: take both until ln(2)/2 is left, and before that only the 3.
    value = 3 - 2 * exp(np.log(2) / 2 - 2)
    assert dp.expected_reward(unit_instance([[1, 3]], [1, 1]), 2) == pytest.approx(value, rel=1e-5)


@pytest.mark.parametrize(
    "instance",
    [
        synthetic_instance(5, n_bins=2, n_types=3, dim=2),
        unit_instance([[1, 3, 0], [2, 2.5, 1], [0, 6, 0.5]], [0.5, 0.1, 0.4]),
    ],
)
@pytest.mark.slow
def test_the_exact_policy_earns_its_value_and_no_policy_beats_it(instance):
    value = baselines.make("oracle-dp").expected_reward(instance, 8)
    env = OnlineGAPEnv(instance=instance, horizon=8, history=1)
    for name, policy in playable(instance, oracles=True).items():
        episodes = 1000 if name == "oracle-dp" else 150
        rewards = [baselines.run_episode(env, policy, seed).reward for seed in range(episodes)]
        noise = 3 * np.std(rewards) / episodes**0.5
        assert np.mean(rewards) <= value + noise, name
        assert name != "oracle-dp" or np.mean(rewards) >= value - noise


def test_the_exact_policy_refuses_a_large_instance():
    with pytest.raises(UnsupportedInstanceError, match="fewer or smaller bins"):
        baselines.run_episode(OnlineGAPEnv(), "oracle-dp")


def test_suggested_matching_with_true_rates_gets_its_known_ratio():
    instance = unit_instance(np.eye(30), np.ones(30))
    env = OnlineGAPEnv(instance=instance, horizon=1, history=0)
    rewards = [baselines.run_episode(env, "oracle-suggested-matching", s).reward for s in range(80)]
    assert np.mean(rewards) / 30 == pytest.approx(1 - 1 / e, abs=0.03)


class Faulty:
    def __init__(self, answer):
        self.answer = answer

    def reset(self, context, rng):
        self.step = -1

    def act(self, observation):
        self.step += 1
        if self.step == 3 and isinstance(self.answer, BaseException):
            raise self.answer
        return self.answer if self.step == 3 else 10


@pytest.mark.parametrize("answer", [KeyError("x"), SystemExit(0), None, 11, -1, 1.0, "1", True])
def test_an_error_names_the_policy_the_seed_and_the_step(answer):
    with pytest.raises(PolicyError, match=r"Faulty .* at step 3 of the episode with seed 7"):
        baselines.run_episode(gym.make("OnlineGAP-v0"), Faulty(answer), seed=7)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("sam-mx", "Did you mean 'sam-mix'"),
        ("resolve:intervall=3", "Did you mean 'interval'"),
        ("resolve:interval=0", "at least 1"),
        ("resolve:3", "name:key=value"),
        ("sam", "alpha"),
        ("greedy:x=1", "takes none"),
        ("no_such_module.Policy", "Cannot load"),
        ("collections.Counter", "not a policy"),
    ],
)
def test_a_bad_name_is_refused(name, message):
    with pytest.raises(InputError, match=message):
        baselines.make(name)


def test_a_result_is_never_normalized():
    plain, normalized = (gym.make("OnlineGAP-v0", normalize=how) for how in (None, "lp"))
    rewards = [baselines.run_episode(env, "greedy").reward for env in (plain, normalized)]
    assert rewards[0] == rewards[1] > 1


def test_a_plugin_is_found_through_its_entry_point(tmp_path):
    (tmp_path / "shy.py").write_text(
        "class Shy:\n def reset(self, c, rng): self.no = c.graph.n_bins\n"
        " def act(self, o): return self.no\n"
    )
    (info := tmp_path / "shy-1.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: shy\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[online_gap.policies]\nshy = shy:Shy\n")
    code = "import baselines, gap_env; print(baselines.run_episode(gap_env.OnlineGAPEnv(), 'shy'))"
    assert "reward=0.0" in python(code, cwd=tmp_path)
