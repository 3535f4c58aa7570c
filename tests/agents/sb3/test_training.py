"""``make_model``, and how a model with a ``GraphPolicy`` learns, however it was made."""

import io
import re

import gymnasium as gym
import numpy as np
import pytest

import agents
import baselines
from gap_env import InputError, OnlineGAPEnv

torch = pytest.importorskip("torch")
MaskablePPO = pytest.importorskip("sb3_contrib").MaskablePPO

from stable_baselines3.common.callbacks import BaseCallback  # noqa: E402
from stable_baselines3.common.vec_env import VecEnvWrapper, VecNormalize  # noqa: E402

SMALL = {"horizon": 12, "n_bins": 3, "n_types": 4}
WITH_CONTEXT = {"observe_graph": True, "observe_context": True}
N_ENVS = 4
N_STEPS = 16
ROLLOUT = N_ENVS * N_STEPS
QUICK = {"n_steps": N_STEPS, "batch_size": ROLLOUT, "n_epochs": 1}


def small_env():
    return agents.NativeVecEnv(N_ENVS, **SMALL, **WITH_CONTEXT)


def made(seed=0, **arguments):
    return agents.make_model(seed=seed, n_envs=N_ENVS, **SMALL | QUICK | arguments)


def loaded(seed=0):
    archive = io.BytesIO()
    made(seed).save(archive)
    archive.seek(0)
    return MaskablePPO.load(archive, env=small_env())


def built_by_hand(seed=0):
    return MaskablePPO(agents.GraphPolicy, small_env(), seed=seed, **QUICK)


every_origin = pytest.mark.parametrize("new_model", [made, loaded, built_by_hand])


@pytest.mark.slow
def test_it_learns_on_fresh_graphs(tmp_path):
    model = agents.make_model("OnlineGAP-v0", resample="instance", horizon=100)
    assert type(model) is MaskablePPO
    model.save(tmp_path / "before.zip")
    model.learn(60_000).save(tmp_path / "after.zip")
    policies = [f"sb3:path={tmp_path / name}.zip" for name in ("before", "after")]
    before, after, greedy = baselines.compare(
        [*policies, "greedy"], horizon=100, graphs=25, episodes=1, jobs=1
    ).ratio
    assert after > max(before, greedy + 0.2)


def test_each_keyword_goes_to_the_algorithm_or_to_the_env():
    model = made(learning_rate=0.5, gamma=0.9, policy_kwargs={"width": 7}, normalize="fluid")
    assert (model.lr_schedule(0.3), model.gamma, model.n_envs) == (0.5, 0.9, N_ENVS)
    assert (model.policy.width, model.policy.normalized) == (7, True)
    assert model.get_env().arguments["horizon"] == 12
    assert made(device="meta").policy.device.type == "meta"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"learning_rte": 0.1}, "Did you mean 'learning_rate'"),
        ({"horizn": 5}, "Did you mean 'horizon'"),
        ({"width": 5}, "policy_kwargs"),
        ({"env": "OnlineGAP-v0"}, "env_id"),
        ({"policy": "MultiInputPolicy"}, "GraphPolicy or a subclass"),
        ({"seed": 2**32}, "seed"),
    ],
)
def test_a_wrong_keyword_gets_its_mend(arguments, message):
    with pytest.raises(InputError, match=message):
        agents.make_model(**arguments)


def test_progress_is_brief_by_default(capsys):
    model = made().learn(3 * ROLLOUT)
    out, err = capsys.readouterr()
    assert out == ""
    assert err.startswith("64 of 192 steps")
    assert re.search(r"192 of 192 steps, mean reward [\d.]+ in the last \d+ episodes\n$", err)

    for _ in range(5):
        model.learn(1)
    assert len(capsys.readouterr().err.splitlines()) < 5


def test_verbose_gives_silence_or_the_usual_tables(capsys):
    made(verbose=0).learn(1)
    assert capsys.readouterr() == ("", "")
    made(verbose=1).learn(1)
    out, err = capsys.readouterr()
    assert "total_timesteps" in out
    assert err == ""


def test_tensorboard_gets_its_log_beside_the_brief_progress(tmp_path, capsys):
    pytest.importorskip("tensorboard")
    made(tensorboard_log=str(tmp_path)).learn(1, tb_log_name="mine")
    assert list(tmp_path.glob("mine_1/events.*"))
    assert "64 of 64 steps" in capsys.readouterr().err


class CountsSteps(BaseCallback):
    def _on_step(self):
        return True


def test_every_form_of_callback_is_called():
    alone = CountsSteps()
    listed = CountsSteps()
    model = made().learn(1, alone).learn(1, callback=[listed])
    assert alone.n_calls == listed.n_calls == N_STEPS
    assert model.learn(ROLLOUT, lambda *_: False).num_timesteps == N_ENVS


def first_episodes(model):
    """Each env's first episode, which its first arrival's time and its history tell apart."""
    observations = model.get_env().reset()
    rows = np.hstack([observations["time"], observations["history_counts"]])
    return {row.tobytes() for row in rows}


@every_origin
def test_different_seeds_share_no_episodes(new_model):
    by_seed = [first_episodes(new_model(seed)) for seed in range(3)]
    assert len(set.union(*by_seed)) == 3 * N_ENVS
    model = new_model(7)
    for seed, episodes in enumerate(by_seed):
        model.set_random_seed(seed)
        assert first_episodes(model) == episodes


def test_the_envs_own_seeds_stay_consecutive():
    assert made().get_env().seed(5) == [5, 6, 7, 8]


def learning_rates(model, calls, **options):
    rates = []
    model.policy.optimizer.register_step_pre_hook(
        lambda optimizer, *_: rates.append(optimizer.param_groups[0]["lr"])
    )
    for steps in calls:
        model.learn(steps, **options)
    return rates


@pytest.mark.slow
@pytest.mark.parametrize("new_model", [made, loaded])
@pytest.mark.parametrize("reset", [False, True])
def test_short_calls_learn_at_the_mean_rate_of_a_long_one(new_model, reset):
    calls = [4 * ROLLOUT, 1, ROLLOUT, ROLLOUT + 1]
    rates = learning_rates(new_model(), calls, reset_num_timesteps=reset)
    assert np.multiply(rates, 1000) == pytest.approx([1.75, 1.25, 0.75, 0.25, 1, 1, 1.5, 0.5])


def test_a_users_own_schedule_gets_sb3s_progress():
    model = made(learning_rate=lambda progress_remaining: progress_remaining / 1000)
    assert learning_rates(model, [2 * ROLLOUT]) == pytest.approx([0.0005, 0])


@pytest.fixture
def three_threads():
    before = torch.get_num_threads()
    torch.set_num_threads(3)
    yield
    torch.set_num_threads(before)


class Interrupted(Exception):
    pass


def threads_while_learning(model):
    def interrupt(*_):
        raise Interrupted(torch.get_num_threads())

    with pytest.raises(Interrupted) as caught:
        model.learn(1, interrupt)
    return caught.value.args[0]


@every_origin
def test_it_learns_on_one_thread_and_restores_the_users(new_model, three_threads):
    assert threads_while_learning(new_model()) == 1
    assert torch.get_num_threads() == 3


@pytest.mark.parametrize(("threads", "used"), [(2, 2), (None, 3)])
def test_the_threads_can_be_chosen(threads, used, three_threads):
    assert threads_while_learning(made(policy_kwargs={"threads": threads})) == used


class ChangedRewards(VecEnvWrapper):
    def __init__(self, envs, change):
        super().__init__(envs)
        self.change = change

    def reset(self):
        return self.venv.reset()

    def step_wait(self):
        observations, rewards, ended, infos = self.venv.step_wait()
        return observations, self.change(rewards), ended, infos


WRAPPERS = {
    "VecNormalize": lambda envs: VecNormalize(envs, norm_obs=False, clip_reward=np.inf),
    "smaller": lambda envs: ChangedRewards(envs, lambda rewards: rewards / 1000),
    "larger": lambda envs: ChangedRewards(envs, lambda rewards: rewards * 50),
}


def first_rollout(model, wrapper=None):
    if wrapper is not None:
        model.set_env(wrapper(model.get_env()))
    model.set_random_seed(0)
    return model.learn(1).rollout_buffer


@pytest.mark.quick_every(5)
@every_origin
@pytest.mark.parametrize("wrapper", WRAPPERS)
def test_scaled_rewards_give_the_advantages_of_plain_ones(new_model, wrapper):
    plain = first_rollout(new_model())
    scaled = first_rollout(new_model(), WRAPPERS[wrapper])
    np.testing.assert_allclose(scaled.advantages, plain.advantages, atol=1e-4)


@pytest.mark.parametrize("arguments", [{"normalize": "fluid"}, {"max_episode_steps": 5}])
@pytest.mark.parametrize("wrapper", WRAPPERS)
def test_scaling_is_undone_in_normalized_and_in_truncated_episodes(arguments, wrapper):
    plain = first_rollout(made(**arguments))
    scaled = first_rollout(made(**arguments), WRAPPERS[wrapper])
    np.testing.assert_allclose(scaled.advantages, plain.advantages, atol=1e-4)


def servers():
    return agents.make_model("OnlineGAP-Servers-v0", n_envs=N_ENVS, **QUICK)


def test_scaling_is_undone_under_billing_by_time():
    plain = first_rollout(servers())
    scaled = first_rollout(servers(), WRAPPERS["smaller"])
    np.testing.assert_allclose(scaled.rewards, plain.rewards, rtol=0.15)


@pytest.mark.parametrize("new_model", [made, servers, lambda: made(normalize="fluid")])
def test_plain_rewards_are_left_exactly_as_they_are(new_model):
    paid = []

    def record(rewards):
        paid.append(rewards.copy())
        return rewards

    buffer = first_rollout(new_model(), lambda envs: ChangedRewards(envs, record))
    np.testing.assert_array_equal(buffer.rewards, paid)


def test_reward_shaping_is_kept():
    def shaped(envs):
        return ChangedRewards(envs, lambda rewards: rewards + 2)

    plain = first_rollout(made()).rewards
    ratios = first_rollout(made(), shaped).rewards / (plain + 2)
    assert ratios == pytest.approx(ratios[0, 0])


def test_gymnasiums_reward_wrappers_are_undone_too():
    def rewards_of(env):
        model = MaskablePPO(agents.GraphPolicy, env, n_steps=32, batch_size=32, n_epochs=1)
        return first_rollout(model).rewards

    env = OnlineGAPEnv(**SMALL, **WITH_CONTEXT)
    torch.manual_seed(0)
    plain = rewards_of(env)
    torch.manual_seed(0)
    scaled = rewards_of(gym.wrappers.TransformReward(env, lambda reward: reward / 100))
    np.testing.assert_allclose(scaled, plain, rtol=1e-5)


def test_a_network_that_does_not_use_the_envs_units_gets_the_scaled_rewards():
    plain = first_rollout(made())
    model = made()
    model.policy.network.uses_env_units = False
    scaled = first_rollout(model, WRAPPERS["larger"])
    np.testing.assert_allclose(scaled.rewards, 50 * plain.rewards, rtol=1e-6)
