"""What holds for the portfolio on random streams that are long enough for its leader to change."""

import pickle

import numpy as np
import pytest

import baselines
from baselines.policies.portfolio.rules import FIRST_RULE, GREEDY, RESERVE
from gap_env import Arrivals, Episode, Instance, OnlineGAPEnv
from tests.support import varied

N_ARRIVALS = 500
N_STREAMS = 8


def overloaded_instance(seed):
    """A few bins that are asked for more than they hold. Prices lie close or far apart."""
    rng = np.random.default_rng(seed)
    n_bins = rng.integers(1, 4)
    n_types = rng.integers(2, 6)
    dim = rng.integers(1, 3)
    is_edge = rng.random((n_bins, n_types)) < 0.9
    return Instance(
        rewards=is_edge * rng.lognormal(0, (0.1, 1.5, 1.5)[seed % 3], n_types),
        demands=np.tile(rng.choice([0.1, 0.2, 1 / 3, 0.5], (n_types, dim)), (n_bins, 1, 1)),
        capacities=rng.choice([0.6, 1, 1.5], (n_bins, dim)),
        rates=rng.dirichlet(np.full(n_types, 3)),
        durations=rng.uniform(5, 12, n_types) * n_bins,
        billing=rng.choice(["item", "time"]),
        stays=rng.choice(["exponential", "fixed"]),
        bursts=rng.choice([1, 3]),
        profile=rng.uniform(0.2, 2, (4, n_types)) if seed % 3 == 0 else None,
    )


def env_of(instance, seed):
    return OnlineGAPEnv(instance=instance, horizon=N_ARRIVALS, history=(0, 0.5)[seed % 2])


class Stream:
    """One episode that the portfolio has played, and whom it followed for how many requests."""

    def __init__(self, seed):
        self.seed = seed
        self.instance = overloaded_instance(seed)
        env = env_of(self.instance, seed)
        policy = baselines.make("portfolio")
        self.actions = baselines.run_episode(env, policy, seed).actions
        self.episode = env.episode
        self.requests_by_leader = policy._follower.tournament.followed().requests


@pytest.fixture(scope="module")
def streams():
    return [Stream(seed) for seed in range(N_STREAMS)]


@pytest.fixture(params=range(N_STREAMS))
def stream(request, streams):
    return streams[request.param]


def test_the_streams_make_it_follow_every_kind_of_candidate(streams):
    requests = sum(stream.requests_by_leader for stream in streams)
    by_kind = [requests[GREEDY], requests[FIRST_RULE:RESERVE].sum(), requests[RESERVE]]
    assert min(by_kind) > 0.05 * requests.sum()


def test_it_uses_only_edges_and_overfills_no_bin_at_any_time(stream):
    instance = stream.instance
    online = stream.episode.online
    bins = np.array(stream.actions)
    ends = online.times + online.durations
    packed = np.flatnonzero(bins < instance.n_bins)
    assert 0 < len(packed) < len(bins)
    for row in packed:
        bin_ = bins[row]
        assert instance.rewards[bin_, online.types[row]] > 0
        in_place = np.flatnonzero((bins[: row + 1] == bin_) & (ends[: row + 1] > online.times[row]))
        load = instance.demands[bin_, online.types[in_place]].sum(axis=0)
        assert (load <= instance.capacities[bin_] * (1 + 1e-9)).all()


def test_a_copy_that_is_pickled_on_the_way_plays_on_as_it_would_have(stream):
    env = env_of(stream.instance, stream.seed)
    observation, _ = env.reset(seed=stream.seed)
    policy = baselines.make("portfolio")
    policy.reset(env.context, np.random.default_rng(0))
    steps_to_pickle_at = {0, *np.random.default_rng(stream.seed).choice(len(stream.actions), 4)}
    for step, expected in enumerate(stream.actions):
        if step in steps_to_pickle_at:
            policy = pickle.loads(pickle.dumps(policy))
        assert policy.act(observation) == expected, step
        observation, *_ = env.step(expected)


def test_no_action_depends_on_the_rates_on_later_arrivals_or_on_stays_it_has_not_seen(stream):
    instance = stream.instance
    online = stream.episode.online
    n_kept = len(online) * 3 // 4
    is_later = np.arange(len(online)) >= n_kept
    is_rejected = np.array(stream.actions) == instance.n_bins
    is_not_over = online.times + online.durations > online.times[n_kept - 1]
    other_online = Arrivals(
        online.times,
        np.where(is_later, 0, online.types),
        np.where(is_rejected | is_not_over, 3, 1) * online.durations,
    )
    kept = ("durations", "billing", "stays", "bursts", "profile")
    other_instance = varied(
        instance, rates=instance.rates[::-1] / 2, **{name: getattr(instance, name) for name in kept}
    )
    options = {"episode": Episode(stream.episode.history, other_online)}
    env = env_of(other_instance, stream.seed)
    actions = baselines.run_episode(env, "portfolio", stream.seed, options).actions
    assert actions[:n_kept] == stream.actions[:n_kept]
    assert actions != stream.actions


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_its_memory_does_not_grow_with_the_episode(seed):
    env = OnlineGAPEnv(instance=overloaded_instance(seed), horizon=20 * N_ARRIVALS, history=0)
    observation, _ = env.reset(seed=seed)
    policy = baselines.make("portfolio")
    policy.reset(env.context, np.random.default_rng(0))
    sizes = []
    for part in np.array_split(env.episode.online.types, 5):
        for _ in part:
            observation, *_ = env.step(policy.act(observation))
        sizes.append(len(pickle.dumps(policy._follower.tournament)))
    # The size varies with the items in place. Two bytes kept for each arrival would double it.
    assert max(sizes) < 2 * sizes[0]
