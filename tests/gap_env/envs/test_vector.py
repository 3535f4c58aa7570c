"""The compiled vector env, against Gymnasium's own vector of single envs."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from gymnasium.vector import AutoresetMode

from gap_env import Arrivals, InputError, synthetic_instance
from gap_env.families import FAMILIES
from tests.support import EXAMPLE, episode, random_instance, varied

N = 4
SMALL = synthetic_instance(1, n_bins=2, n_types=3)
PROFILE = [[1, 0, 2], [0, 0, 0], [3, 1, 1]]
STAYS = [0.5, 3, np.inf]
LOG = Arrivals(
    times=np.arange(90) // 2, types=np.arange(90) % 3, durations=np.tile([1, 0, 2, 7, np.inf], 18)
)

RESAMPLED_AND_NORMALIZED = [
    {"horizon": 6, "resample": resample, "normalize": normalize, "n_bins": 3, "n_types": 5}
    for resample in ("arrivals", "rates", "instance")
    for normalize in (None, "optimal", "lp", "greedy")
]
NORMALIZED_WITH_STAYS = [
    {
        "instance": varied(SMALL, durations=STAYS, billing=billing),
        "horizon": 12,
        "normalize": normalize,
    }
    for billing in ("item", "time")
    for normalize in (None, "optimal", "lp", "greedy")
]
EVERY_FAMILY = [{"family": family, "horizon": 12} for family in FAMILIES]
SCENARIOS = [
    *RESAMPLED_AND_NORMALIZED,
    {"horizon": 0.7, "history": 0},
    {"horizon": 30, "history": 2.5, "dim": 8, "capacity": 2, "observe_graph": True},
    {"instance": EXAMPLE, "horizon": 900, "resample": "rates"},
    {"instance": EXAMPLE, "horizon": 900, "replay": True, "normalize": "lp"},
    {"instance": EXAMPLE, "horizon": 60, "replay": True, "replay_range": (0.2, 0.4)},
    {"generator": lambda seed: random_instance(seed, 2, 3, 2), "horizon": 8},
    {"horizon": 5, "render_mode": "ansi"},
    {"instance": EXAMPLE, "horizon": 900, "replay": True, "history": 2, "observe_season": True},
    {"instance": varied(SMALL, profile=PROFILE), "horizon": 9, "history": 1.5, "resample": "rates"},
    {
        "instance": varied(SMALL, profile=PROFILE, slotted=True),
        "horizon": 1.2,
        "normalize": "greedy",
    },
    {"instance": varied(SMALL, bursts=3), "horizon": 9, "normalize": "lp"},
    {"instance": varied(SMALL, durations=STAYS, stays="fixed"), "horizon": 15, "resample": "rates"},
    {"instance": varied(SMALL, durations=STAYS, profile=PROFILE, billing="time"), "horizon": 15},
    {"instance": varied(SMALL, capacities=SMALL.capacities * 30, billing="time"), "horizon": 35},
    {"instance": varied(SMALL, durations=STAYS), "horizon": 9, "render_mode": "ansi"},
    {"instance": varied(SMALL, log=LOG, billing="time"), "horizon": 12, "replay": True},
    *NORMALIZED_WITH_STAYS,
    *EVERY_FAMILY,
    {"horizon": 9, "max_episode_steps": 6},
]


def pair(mode, **arguments):
    """The compiled vector env, and a ``SyncVectorEnv`` of single envs with the same arguments."""
    native = gym.make_vec("OnlineGAP-v0", N, autoreset_mode=mode, **arguments)
    singles = gym.make_vec("OnlineGAP-v0", N, "sync", {"autoreset_mode": mode}, **arguments)
    assert type(native).__name__ == "OnlineGAPVectorEnv"
    assert native.observation_space == singles.observation_space
    return native, singles


def assert_same(ours, theirs):
    assert data_equivalence(ours, theirs, exact=True), (ours, theirs)


@pytest.mark.quick_every(7)
@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
@pytest.mark.parametrize("arguments", SCENARIOS)
def test_it_matches_single_envs_step_for_step(mode, arguments):
    native, singles = pair(mode, **arguments)
    ours = [native.reset(seed=11)]
    theirs = [singles.reset(seed=11)]
    rng = np.random.default_rng(0)
    for actions in rng.integers(native.single_action_space.n, size=(90, N)):
        ours.append(native.step(actions))
        theirs.append(singles.step(actions))
        assert np.array_equal(native.action_masks(), singles.call("action_masks"))
        if "render_mode" in arguments:
            assert native.render() == singles.render()
    ended = [terminated | truncated for _, _, terminated, truncated, _ in ours[1:]]
    assert np.sum(ended) > N
    # Compared only now, to show that later steps leave the returned arrays alone.
    for our_step, their_step in zip(ours, theirs, strict=True):
        assert_same(our_step, their_step)


def test_it_matches_under_partial_resets_and_given_episodes():
    native, singles = pair(AutoresetMode.DISABLED, horizon=5, normalize="greedy")
    given = [episode([(1, 2), (1, 3), (4, 0)], [(-2, 5)]), None, episode([(2, 7)]), episode([])]
    assert_same(
        native.reset(seed=[4, 3, 2, 1], options={"episode": given[0]}),
        singles.reset(seed=[4, 3, 2, 1], options={"episode": given[0]}),
    )
    for step in range(60):
        ours = native.step(np.arange(N))
        assert_same(ours, singles.step(np.arange(N)))
        _, _, terminated, _, _ = ours
        if terminated.any():
            with pytest.raises(gym.error.ResetNeeded, match="reset_mask"):
                native.step(np.arange(N))
            options = {"reset_mask": terminated, "episode": given[step % 4]}
            assert_same(native.reset(options=dict(options)), singles.reset(options=dict(options)))


def test_it_works_under_the_vector_wrappers():
    results = []
    for env in pair(AutoresetMode.NEXT_STEP, horizon=5):
        wrappers = gym.wrappers.vector
        env = wrappers.FlattenObservation(wrappers.RecordEpisodeStatistics(env))
        env = wrappers.NormalizeReward(wrappers.NormalizeObservation(env))
        env.reset(seed=0)
        steps = [env.step(np.arange(N)) for _ in range(30)]
        returns = [info["episode"]["r"] for *_, info in steps if "episode" in info]
        *last_step, _ = steps[-1]  # Its info has the episodes' clock times, which differ.
        assert returns
        results.append((last_step, returns))
    assert_same(*results)


def test_dict_info_to_list_gives_the_same_infos():
    results = []
    for env in pair(AutoresetMode.NEXT_STEP, horizon=5, normalize="lp"):
        env = gym.wrappers.vector.DictInfoToList(env)
        env.reset(seed=0)
        results.append([env.step(np.arange(N))[4] for _ in range(30)])
    assert results[0] == results[1]


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_continues_identically(clone):
    env = gym.make_vec("OnlineGAP-v0", N, horizon=5)
    env.reset(seed=0)
    twin = clone(env)
    for _ in range(20):
        assert_same(env.step(np.arange(N)), twin.step(np.arange(N)))


@pytest.mark.parametrize("actions", [[0, 0, 0, 11], [0, 0, 0, -1], [0.0] * N, [0], 0])
def test_bad_actions_are_refused(actions):
    env = gym.make_vec("OnlineGAP-v0", N)
    with pytest.raises(gym.error.ResetNeeded):
        env.step([0] * N)
    env.reset(seed=0)
    with pytest.raises(InputError, match="action"):
        env.step(actions)


def test_envs_share_one_graph_and_too_many_are_refused():
    assert len({id(graph) for graph in gym.make_vec("OnlineGAP-v0", 64).graphs}) == 1
    with pytest.raises(InputError, match="past the limit"):
        gym.make_vec("OnlineGAP-v0", 10**9)


def test_get_attr_and_call_give_what_single_envs_give():
    native, singles = pair(AutoresetMode.NEXT_STEP, horizon=9, resample="instance")
    assert len(set(native.np_random_seed)) == N
    for env in (native, singles):
        env.reset(seed=5)
        env.step(np.arange(N))
    assert native.np_random_seed == singles.np_random_seed == (5, 6, 7, 8)
    for name in ("instance", "episode", "context", "render_mode", "action_space", "total_reward"):
        assert native.get_attr(name) == singles.get_attr(name), name
    assert np.array_equal(native.call("action_masks"), singles.call("action_masks"))


@pytest.mark.parametrize("env_id", FAMILIES)
def test_every_family_is_an_env_with_fresh_graphs(env_id):
    env = gym.make(env_id)
    envs = gym.make_vec(env_id, 2)
    check_env(env.unwrapped, skip_render_check=True)
    assert env.spec.to_json()
    graphs = []
    for seed in range(2):
        observation, info = env.reset(seed=seed)
        assert observation in env.observation_space
        assert info.keys() == env.step(0)[4].keys()
        graphs.append(env.unwrapped.context.graph)
    envs.reset(seed=0)
    assert list(envs.graphs) == graphs
    keeps_one_graph = env_id == "OnlineGAP-v0"
    assert (graphs[0] == graphs[1]) == keeps_one_graph
