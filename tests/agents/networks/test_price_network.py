"""The price network: its symmetries, other devices, and its export to ONNX."""

import numpy as np
import pytest

from gap_env import OnlineGAPEnv, synthetic_instance
from gap_env.envs.vector import OnlineGAPVectorEnv
from tests.support import varied

torch = pytest.importorskip("torch")

from agents.networks.price_network import PriceNetwork  # noqa: E402

WITH_CONTEXT = {"observe_graph": True, "observe_context": True}
PROBLEMS = {
    "items stay": {"family": "OnlineGAP-v0", "horizon": 60, **WITH_CONTEXT},
    "items leave": {"family": "OnlineGAP-Servers-v0", **WITH_CONTEXT},
    "endless stays": {"family": "OnlineGAP-v0", "horizon": 60, "observe_all": True},
}


@pytest.fixture(scope="module")
def network():
    torch.manual_seed(0)
    network = PriceNetwork().eval()
    for weights in network.parameters():  # The last layers start at 0, which would hide much.
        weights.data += 0.2 * torch.randn_like(weights)
    return network


def as_tensors(observations):
    return {key: torch.tensor(part).float() for key, part in observations.items()}


def batch_after(steps, size, arguments):
    """The observations of some envs that have packed whatever fitted."""
    envs = OnlineGAPVectorEnv(size, **arguments)
    observations, _ = envs.reset(seed=0)
    for _ in range(steps):
        observations, *_ = envs.step(envs.action_masks().argmax(axis=1))
    return as_tensors(observations)


def allowed_logits(network, observation):
    batch = {key: part[None] for key, part in as_tensors(observation).items()}
    logits, _, _ = network(batch)
    return logits[0].detach().numpy()[observation["action_mask"] == 1]


def test_order_and_units_do_not_matter(network):
    instance = synthetic_instance(0, n_bins=4, n_types=5)
    rng = np.random.default_rng(0)
    bins = rng.permutation(4)
    types = rng.permutation(5)
    units = np.array([1e-3, 1e5])
    shuffled_instance = varied(
        instance,
        rewards=1e6 * instance.rewards[bins][:, types],
        rates=instance.rates[types],
        demands=instance.demands[bins][:, types] * units,
        capacities=instance.capacities[bins] * units,
    )
    env = OnlineGAPEnv(instance=instance, **WITH_CONTEXT)
    observation, _ = env.reset(seed=0)

    def renumbered(arrivals):
        return type(arrivals)(arrivals.times, types.argsort()[arrivals.types])

    episode = type(env.episode)(renumbered(env.episode.history), renumbered(env.episode.online))
    shuffled_env = OnlineGAPEnv(instance=shuffled_instance, **WITH_CONTEXT)
    shuffled, _ = shuffled_env.reset(options={"episode": episode})
    expected = allowed_logits(network, observation)[bins]
    assert allowed_logits(network, shuffled)[:-1] == pytest.approx(expected, abs=2e-3)


def test_endless_stays_give_the_logits_of_no_stays(network):
    batch = batch_after(10, 4, PROBLEMS["endless stays"])
    batch["horizon"] *= 1e-12  # A mean stay over the time left is then too large for float32.
    stay_keys = ("mean_stays", "billed_by_time", "held_counts")
    without_stays = {key: part for key, part in batch.items() if key not in stay_keys}
    torch.testing.assert_close(network(batch), network(without_stays), atol=1e-3, rtol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("problem", PROBLEMS)
def test_it_runs_on_another_device(problem):
    """The device "meta" stands in for a GPU: it too refuses to mix with tensors on the CPU."""
    batch = {key: part.to("meta") for key, part in batch_after(0, 2, PROBLEMS[problem]).items()}
    outputs = PriceNetwork().to("meta")(batch)
    assert [output.device.type for output in outputs] == ["meta"] * 3


@pytest.mark.slow
@pytest.mark.parametrize("problem", ["items stay", "items leave"])
def test_an_onnx_export_gives_the_same_outputs(network, problem, tmp_path):
    pytest.importorskip("onnxscript")
    onnxruntime = pytest.importorskip("onnxruntime")
    example = batch_after(0, 2, PROBLEMS[problem])
    any_batch_size = {key: {0: "batch"} for key in example}
    torch.onnx.export(
        network,
        f=tmp_path / "network.onnx",
        kwargs={"observations": example},
        input_names=list(example),
        dynamic_shapes={"observations": any_batch_size},
        dynamo=True,
    )
    session = onnxruntime.InferenceSession(tmp_path / "network.onnx")

    late = batch_after(45, 7, PROBLEMS[problem])
    late["remaining"][0] = 0  # Nothing fits in the first env, so its ratios are 0 / 0.
    late["action_mask"][0, :-1] = 0
    if "mean_stays" in late:
        late["mean_stays"][:2] = 1e30
    for batch in (batch_after(0, 1, PROBLEMS[problem]), late):
        inputs = {one.name: batch[one.name].numpy() for one in session.get_inputs()}
        for exported, own in zip(session.run(None, inputs), network(batch), strict=True):
            assert np.isfinite(exported).all()
            np.testing.assert_allclose(exported, own.detach(), rtol=1e-3, atol=2e-3)
