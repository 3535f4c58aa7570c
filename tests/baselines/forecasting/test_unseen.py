"""The limit on what a forecast expects from types that have never come, and the warning of it."""

import numpy as np
import pytest

import baselines
from baselines.forecasting.unseen import NO_LIMIT, UnseenLimit, UnseenTypesWarning
from gap_env import OnlineGAPEnv
from tests.support import unit_instance

pytestmark = pytest.mark.filterwarnings("error::baselines.forecasting.unseen.UnseenTypesWarning")

# Only the first type has come. The expected rewards of the three are 10, 2 and 100.
GRAPH = unit_instance([[1, 2, 100]]).graph
COUNTS = np.array([9.0, 0.0, 0.0])
EXPECTED = np.array([10.0, 1.0, 1.0])


@pytest.mark.parametrize(
    ("share", "expected_rewards"),
    [
        pytest.param(0.95, [10, 2, 100], id="within the limit"),
        pytest.param(0.5, [10, 2, 8], id="the most valuable is cut"),
        pytest.param(1 / 6, [10, 1, 1], id="both are cut to one level"),
        pytest.param(0.0, [10, 0, 0], id="none is expected"),
    ],
)
def test_the_most_valuable_unseen_types_are_cut_first(share, expected_rewards):
    limited = UnseenLimit(GRAPH, share, policy="mine").apply(EXPECTED, COUNTS, observed_time=1.0)
    assert limited * GRAPH.rewards[0] == pytest.approx(expected_rewards)


def test_a_forecast_by_part_is_cut_alike_in_every_part():
    limit = UnseenLimit(GRAPH, share=0.5, policy="mine")
    by_part = np.outer([0.25, 0.75], EXPECTED)
    limited = limit.apply(by_part, COUNTS, observed_time=1.0)
    assert limited == pytest.approx(np.outer([0.25, 0.75], [10, 1, 0.08]))


def test_without_a_limit_it_warns_once_when_enough_has_been_seen():
    limit = UnseenLimit(GRAPH, NO_LIMIT, policy="mine")
    limit.apply(EXPECTED, COUNTS, observed_time=0.1)  # Too early.
    limit.apply(EXPECTED, np.array([2.0, 0.0, 0.0]), observed_time=1.0)  # Too few arrivals.
    with pytest.warns(UnseenTypesWarning, match="unseen=0.2"):
        unchanged = limit.apply(EXPECTED, COUNTS, observed_time=1.0)
    assert unchanged.tolist() == EXPECTED.tolist()
    limit.apply(EXPECTED, COUNTS, observed_time=1.0)  # It has warned already.


def test_unseen_types_that_pay_like_the_others_cause_no_warning():
    limit = UnseenLimit(unit_instance([[1, 2, 2]]).graph, NO_LIMIT, policy="mine")
    limit.apply(np.array([1.0, 5.0, 5.0]), COUNTS, observed_time=1.0)


PLANNERS = ["reserve", "decompose", "bid-price", "resolve"]


@pytest.mark.parametrize("policy", PLANNERS)
def test_the_warning_names_the_policy_and_a_mend_that_works_for_it(policy):
    dear_type_stays_away = unit_instance([[1, 1000]], rates=[1, 0], places=2)
    env = OnlineGAPEnv(instance=dear_type_stays_away, horizon=20, history=1)
    with pytest.warns(UnseenTypesWarning, match="add :unseen=0.2 to its name") as caught:
        baselines.run_episode(env, policy, 0)
    assert [name for name in PLANNERS if name in str(caught[0].message)] == [policy]
    assert baselines.run_episode(env, f"{policy}:unseen=0.2", 0).reward == 2


@pytest.mark.parametrize("policy", [*PLANNERS, "ppo-2"])
def test_the_warning_of_an_extreme_reward_names_the_policy(policy):
    graph = unit_instance([[1, 1, 1, 1e9]]).graph
    with pytest.warns(UnseenTypesWarning, match=f"Type 3 .* {policy} keeps room"):
        baselines.make(policy).prepare(graph)


@pytest.mark.parametrize("oracle", ["oracle-resolve", "oracle-decompose"])
def test_an_oracle_is_not_warned_of_an_extreme_reward(oracle):
    baselines.make(oracle).prepare(unit_instance([[1, 1, 1, 1e9]]).graph)  # A warning would raise.
