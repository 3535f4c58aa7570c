"""An allocator and a backtest show a policy the observations that an env would."""

import pytest

import baselines
from baselines import Allocator, PolicyError
from gap_env import Arrivals, Episode, Instance, OnlineGAPEnv
from tests.support import unit_instance, varied

LOG = Arrivals([0, 1, 2, 3], [0, 1, 0, 1])
STEADY = varied(unit_instance([[1, 2]], places=3), log=LOG)
SEASONAL = varied(STEADY, log=LOG, profile=[[1, 3], [3, 1]])
PAST = Arrivals([-9, -7, -5, -1], [0, 1, 0, 1])  # At 1, 3, 5 and 9 in a season of length 10.


class Spy:
    """Takes the first allowed action. It records each observation."""

    fails = False

    def __init__(self, recording, *declared):
        self.recording = recording
        for attribute in declared:
            setattr(self, attribute, True)

    def reset(self, context, rng):
        self.context = context

    def act(self, observation):
        if self.fails:
            raise RuntimeError("on purpose")
        self.recording.append({key: value.tolist() for key, value in observation.items()})
        return int(observation["action_mask"].argmax())


@pytest.mark.quick_every(3)
@pytest.mark.parametrize("instance", [STEADY, SEASONAL], ids=["steady", "seasonal"])
@pytest.mark.parametrize(
    "declared", [[], ["observe_graph"], ["observe_context"], ["observe_season"], ["observe_all"]]
)
def test_a_policy_sees_what_it_declares_and_what_the_problem_shows(recording, instance, declared):
    horizon = 3.75  # A backtest ends one mean gap after the log's last arrival.
    env = OnlineGAPEnv(instance=instance, horizon=horizon, history=0)
    baselines.run_episode(
        env, Spy(recording, *declared), options={"episode": Episode(Arrivals([], []), LOG)}
    )
    in_env = recording.take()
    assert ("history_ahead" in in_env[0]) == (
        instance is SEASONAL or declared in (["observe_season"], ["observe_all"])
    )

    allocator = Allocator(instance, Spy(recording, *declared), horizon)
    for time, item_type in zip(LOG.times.tolist(), LOG.types.tolist(), strict=True):
        allocator.offer(item_type, time)
    assert recording.take() == in_env

    baselines.backtest(instance, [Spy(recording, *declared)], jobs=1)
    assert recording.take() == in_env


@pytest.mark.parametrize("rejected_offers", [0, 300], ids=["replayed", "too long to replay"])
def test_history_ahead_and_held_counts_after_a_restart(recording, tmp_path, rejected_offers):
    allocator = Allocator(
        STEADY, Spy(recording, "observe_all"), 10, 1, past=PAST, held={"old": (1, 0)}
    )
    allocator.offer(0, 0.5, id="leaves")
    allocator.offer(0, 2)
    for _ in range(rejected_offers):
        allocator.offer(1, 2)
    allocator.release("leaves", 2.5)
    allocator.backup(tmp_path / "journal")
    with Allocator.load(tmp_path / "journal", Spy(recording, "observe_all")) as restarted:
        restarted.offer(0, 4)
    seen = recording.take()[-1]
    assert seen["history_ahead"] == [1, 1]
    assert seen["held_counts"] == [1, 1]


def test_history_ahead_and_held_counts_in_a_later_period(recording, tmp_path):
    """The policy is told T = 40, and the offer at 30 begins its second period."""
    instance = Instance([[1, 2]], [[[1], [1]]], [[9]], [1, 1], durations=[1, 1])
    allocator = Allocator(instance, spy := Spy(recording, "observe_season"), None)
    for item_type, time in [(0, 1), (1, 5), (1, 15), (0, 30)]:
        allocator.offer(item_type, time)
    assert spy.context.past.times.tolist() == [-29, -25, -15]  # At 11, 15 and 25 in the season.
    seen = recording.take()[-1]
    assert seen["history_ahead"] == [1, 2]
    assert seen["held_counts"] == [1, 2]

    allocator.save(tmp_path / "state.json")
    for one in (
        allocator,
        Allocator.load(tmp_path / "state.json", Spy(recording, "observe_season")),
    ):
        one.offer(0, 30 + 16)
        seen = recording.take()[-1]
        assert seen["history_ahead"] == [0, 1]
        assert seen["held_counts"] == [2, 2]


def test_an_offer_that_fails_does_not_move_the_season_on(recording):
    allocator = Allocator(SEASONAL, spy := Spy(recording), 10, 1, past=PAST)
    allocator.offer(1, 0.5)
    spy.fails = True
    with pytest.raises(PolicyError):
        allocator.offer(1, 8)
    spy.fails = False
    allocator.offer(0, 2)
    seen = recording.take()[-1]
    assert seen["history_ahead"] == [1, 2]
    assert seen["online_counts"] == [1, 1]
