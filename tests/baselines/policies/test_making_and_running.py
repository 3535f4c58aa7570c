"""Making a policy from its name, and what ``run_episode`` reports of its play."""

import textwrap

import gymnasium as gym
import pytest

import baselines
from baselines import PolicyError
from gap_env import InputError
from tests.support import python


class FailsAtStep3:
    """Rejects every item, except that at step 3 it raises or returns a given answer."""

    def __init__(self, answer):
        self.answer = answer

    def reset(self, context, rng):
        self.reject = context.graph.n_bins
        self.step = -1

    def act(self, observation):
        self.step += 1
        if self.step != 3:
            return self.reject
        if isinstance(self.answer, BaseException):
            raise self.answer
        return self.answer


@pytest.mark.parametrize("answer", [KeyError("x"), SystemExit(0), None, 11, -1, 1.0, "1", True])
def test_an_error_names_the_policy_the_seed_and_the_step(answer):
    with pytest.raises(PolicyError, match=r"FailsAtStep3 .* at step 3 of the episode with seed 7"):
        baselines.run_episode(gym.make("OnlineGAP-v0"), FailsAtStep3(answer), seed=7)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("sam-mx", "Did you mean 'sam-mix'"),
        ("model.zip", "sb3:path=model.zip"),
        ("greedy,resolve", "Give one policy"),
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
    plain = baselines.run_episode(gym.make("OnlineGAP-v0", normalize=None), "greedy")
    normalized = baselines.run_episode(gym.make("OnlineGAP-v0", normalize="lp"), "greedy")
    assert plain.reward == normalized.reward > 1


def test_a_plugin_is_found_through_its_entry_point(tmp_path):
    source = """
        class RejectAll:
            def reset(self, context, rng):
                self.reject = context.graph.n_bins

            def act(self, observation):
                return self.reject
    """
    (tmp_path / "plugin.py").write_text(textwrap.dedent(source))
    # With this folder beside it, Python takes the module for an installed package.
    metadata = tmp_path / "plugin-1.dist-info"
    metadata.mkdir()
    (metadata / "METADATA").write_text("Metadata-Version: 2.1\nName: plugin\nVersion: 1\n")
    (metadata / "entry_points.txt").write_text("[online_gap.policies]\nnever = plugin:RejectAll\n")

    script = """
        import baselines
        import gap_env

        print(baselines.run_episode(gap_env.OnlineGAPEnv(), "never"))
    """
    assert "reward=0.0" in python(textwrap.dedent(script), cwd=tmp_path)
