"""What a release stored opens in every later one. Never regenerate a file in samples/: add one.

The number in a sample's name, as in ``tables-2``, is the version of its format. ``docs/formats.md``
describes the formats.
"""

import json
import lzma
import math
import re
import shutil
import sqlite3
from contextlib import closing
from datetime import datetime
from unittest.mock import patch

import gymnasium as gym
import numpy as np
import pytest

import baselines
from agents.gnn.weights import read_weights
from agents.planner.weights import Weights
from baselines.benchmark import reference
from baselines.benchmark.plan import EpisodeId
from baselines.reporting.report import write_report
from baselines.scoring import card
from baselines.scoring.worst_cases import WorstCaseFinder
from gap_env import Arrivals, InputError, Instance, OnlineGAPEnv, load_instance
from gap_env.problem.instance import from_log
from tests.support import ROOT, SAMPLES, episode, numbers

STORED_RUN = {"horizon": 8, "n_bins": 2, "n_types": 2, "graphs": 2, "episodes": 2}
"""The arguments of ``compare`` that both folders of results were made with."""

TRAINING_STEPS = 1280
"""How far a resumed training run is asked to go."""


@pytest.fixture
def samples(tmp_path):
    """A copy of the samples, for the tests that may write to them."""
    shutil.copytree(SAMPLES, tmp_path, dirs_exist_ok=True)
    return tmp_path


def unpack_checkpoint(folder, version):
    """Put a sample checkpoint where a training run in this folder looks for its own."""
    packed = (SAMPLES / f"checkpoint-{version}.json.xz").read_bytes()
    (folder / "checkpoint.json").write_bytes(lzma.decompress(packed))


def resume_training(folder, agent="ppo"):
    """A trainer that goes on from the folder's checkpoint, with the sample runs' settings."""
    pytest.importorskip("sb3_contrib")
    from agents.planner.training.trainer import Trainer

    arguments = {"instance": load_instance(SAMPLES / "tables-1"), "horizon": 8.0, "history": 0.5}
    return Trainer(folder, steps=TRAINING_STEPS, seed=0, arguments=arguments, agent=agent, jobs=1)


def read_worst_cases(path):
    return WorstCaseFinder(workers=None, folder=path.parent, progress=False)._kept


def read_cards(path):
    with patch.object(card, "_STORED_CARDS", path):
        return card.stored_rows()


def read_reference(path):
    with patch.object(reference, "_FOLDER", path.parent):
        return reference.load.__wrapped__(path.stem)  # Past the cache of the shipped files.


def best_bin_logits(policy, env):
    """The highest logit of any bin at each of the first 12 steps of an episode of first fit.

    It is -99 where the item fits no bin.
    """
    observation, _ = env.reset(seed=0)
    policy.reset(env.unwrapped.context, None)
    logits = []
    for _ in range(12):
        bin_logits = policy.logits(observation)[:-1]  # The last action rejects the item.
        logits.append(float(bin_logits.clip(min=-99).max()))
        observation, *_ = env.step(observation["action_mask"].argmax())
    return logits


# Tables


def test_version_1_tables_load_with_their_names_and_their_log():
    assert load_instance(SAMPLES / "tables-1") == Instance(
        rewards=[[3, 1.5], [0, 2]],
        demands=[[[0.5, 2], [0.25, 1]], [[1, 1], [0.5, 3]]],
        capacities=[[1, 4], [1, 8]],
        rates=[0.5, 1.5],
        bin_names=["007", "NA"],
        type_names=["größer", "=small"],
        resource_names=["cpu", "memory"],
        log=Arrivals(times=[0, 1, 1, 2.5], types=[1, 0, 1, 1]),
    )


def test_version_2_tables_load_with_their_season_stays_and_time_unit():
    instance = load_instance(SAMPLES / "tables-2")
    assert instance == Instance(
        rewards=[[3, 1.5]],
        demands=[[[0.5], [0.25]]],
        capacities=[[1]],
        rates=[0.05, 0.1],
        profile=[[2, 0.5], [0, 1.5]],
        slotted=True,
        durations=[4, math.inf],
        billing="time",
        stays="fixed",
        horizon=10,
        log=Arrivals(times=[0, 1, 2.5], types=[1, 0, 0], durations=[math.inf, 1, 0.5]),
    )
    assert instance.time_unit == "seconds"


def test_version_3_tables_remember_what_was_derived_from_their_log():
    instance = load_instance(SAMPLES / "tables-3")
    assert instance.log == Arrivals(times=[0, 1, 2.5], types=[1, 0, 0], durations=[3, 1, 2])
    assert instance.durations.tolist() == [2, 2]
    assert from_log(instance).types
    assert from_log(instance).stays.tolist() == [True, True]


# Allocators and journals


def test_a_version_1_allocator_keeps_its_reward_and_its_remaining_capacity():
    allocator = baselines.Allocator.load(SAMPLES / "allocator-1.json")
    assert allocator.reward == 8
    assert allocator.remaining.tolist() == [[0, 0], [0.5, 5]]
    assert allocator.offer("größer", time=5) is None


@pytest.mark.parametrize("file", ["allocator-2.json", "journal-1.sqlite"])
def test_a_version_2_allocator_or_version_1_journal_still_knows_its_items_by_id(samples, file):
    with baselines.Allocator.load(samples / file) as allocator:
        assert allocator.reward == 13.5
        assert allocator.remaining.tolist() == [[0.125]]
        assert allocator.offer(0, time=1, id="a") == 0
        assert allocator.release("old", datetime(2026, 1, 1, 0, 0, 5))
        assert allocator.reward == 18
        assert allocator.remaining.tolist() == [[0.375]]


@pytest.mark.parametrize("file", ["allocator-3.json", "journal-2.sqlite"])
def test_a_version_3_allocator_or_version_2_journal_bills_at_the_price_of_the_sale(samples, file):
    """Rooms cost 50 or 300 a day. The sample has sold one at the lower price at time 0."""
    one_day = 86400
    with baselines.Allocator.load(samples / file) as allocator:
        assert allocator.remaining.tolist() == [[1]]
        assert allocator.offer({"rooms": 1, "reward": 50}, time=0, id="second") == "pool"
        assert allocator.release("first", one_day)
        assert allocator.reward == pytest.approx(100)


@pytest.mark.parametrize("file", ["allocator-4.json", "journal-3.sqlite"])
def test_a_version_4_allocator_or_version_3_journal_knows_its_time_zone(samples, file):
    """Items pay 2 a second. In Tokyo, one came at 9:00 and another stayed for a second."""
    with baselines.Allocator.load(samples / file) as allocator:
        assert allocator.reward == 2 * (6 + 1)
        assert allocator.release("first", datetime(2026, 1, 1, 9, 0, 10))
        assert allocator.reward == 2 * (10 + 1)


@pytest.mark.parametrize("file", ["journal-1.sqlite", "journal-2.sqlite"])
def test_an_earlier_journal_is_upgraded_by_its_first_change_and_no_sooner(samples, file):
    baselines.Allocator.load(samples / file).close()
    assert f"journal-{stated_version(samples / file)}.sqlite" == file
    for number in range(3):
        with baselines.Allocator.load(samples / file) as allocator:
            allocator.offer(0, time=5, id=f"new-{number}")
    assert stated_version(samples / file) == 3


# Results


def test_version_1_results_can_be_read_reported_and_extended(samples):
    folder = samples / "results-1"
    stored = baselines.load_results(folder)
    assert stored.groupby("policy").oracle.sum().to_dict() == {"greedy": 0, "oracle-resolve": 4}

    markdown_report = write_report(folder)[3]
    assert "| greedy | 0.922 | 0.009 |" in markdown_report.read_text(encoding="utf-8")

    # A policy that is added today meets the same graphs and episodes as those stored.
    policies = {"greedy": "greedy", "again": "greedy"}
    table = baselines.compare(policies, **STORED_RUN, jobs=1, out=folder)
    assert table.ratio.tolist() == pytest.approx([0.922109] * 2, abs=1e-6)


def test_reading_version_1_results_changes_no_byte(samples):
    write_report(samples / "results-1")
    database = "results-1/results.sqlite"
    assert (samples / database).read_bytes() == (SAMPLES / database).read_bytes()


def test_version_2_results_give_the_same_table_as_a_fresh_run(samples):
    folder = samples / "results-2"
    stored = baselines.load_results(folder)
    assert len(stored) == 4
    assert stored.accepted.between(1, stored.arrivals).all()

    from_store = baselines.compare("greedy", **STORED_RUN, ceiling=True, jobs=1, out=folder)
    fresh = baselines.compare("greedy", **STORED_RUN, ceiling=True, jobs=1)
    assert numbers(from_store) == numbers(fresh)


# Agents. Weights mean something only with their features, so the logits pin the features too.


def test_a_version_1_agent_gives_its_recorded_logits():
    policy = baselines.make("ppo", path=SAMPLES / "agent-1.json")
    env = OnlineGAPEnv(instance=SAMPLES / "tables-1", horizon=8)
    arrivals = episode(online=[(1, 1), (2, 1), (5, 1)], history=[(-3, 0), (-2, 1), (-1, 0)])
    observation, _ = env.reset(options={"episode": arrivals})
    policy.reset(env.context, None)
    logits_of_both_bins = []
    for action in (0, 1, 2):
        logits_of_both_bins += policy.logits(observation)[:2].tolist()
        observation, *_ = env.step(action)
    assert logits_of_both_bins == pytest.approx(
        [-0.02763, -0.02635, -0.02693, -0.0247, -0.00371, -0.00289], abs=2e-5
    )
    assert policy.weights.seed == 0
    assert policy.weights.steps == 640


@pytest.mark.parametrize("family", ["Network", "Servers", "Bursts"])
def test_a_version_2_agent_gives_its_recorded_logits(family):
    """Between them, these families use every feature that ``ppo-2`` has."""
    policy = baselines.make("ppo-2", path=SAMPLES / "agent-2.json")
    env = gym.make(f"OnlineGAP-{family}-v0")
    recorded = json.loads((SAMPLES / "agent-2-logits.json").read_text())[family]
    assert best_bin_logits(policy, env) == pytest.approx(recorded, abs=2e-3)


def test_a_version_3_agent_gives_its_recorded_logits():
    policy = baselines.make("ppo-3", path=SAMPLES / "agent-3.json")
    recorded_by_env_id = json.loads((SAMPLES / "agent-3-logits.json").read_text())
    for env_id, recorded in recorded_by_env_id.items():
        assert best_bin_logits(policy, gym.make(env_id)) == pytest.approx(recorded, abs=2e-3)


# Checkpoints. Each comes from the run that made the sample agent of the same version.


def test_training_resumes_from_a_version_1_checkpoint_and_extends_its_curve(tmp_path):
    unpack_checkpoint(tmp_path, version=1)
    trainer = resume_training(tmp_path)
    assert trainer.export().fingerprint == Weights.load(SAMPLES / "agent-1.json").fingerprint
    list(trainer.run())
    assert [steps for steps, _ in trainer.curve] == [0, 640, 1920]


@pytest.mark.slow
@pytest.mark.parametrize(("version", "agent"), [(2, "ppo-2"), (3, "ppo-3")])
def test_training_resumes_from_a_later_checkpoint(tmp_path, version, agent):
    unpack_checkpoint(tmp_path, version)
    trainer = resume_training(tmp_path, agent)
    stored_weights = Weights.load(SAMPLES / f"agent-{version}.json")
    assert trainer.export().fingerprint == stored_weights.fingerprint
    list(trainer.run())
    assert trainer.steps >= TRAINING_STEPS


# Score cards


def test_version_1_worst_cases_keep_their_figures_and_their_instances():
    kept = read_worst_cases(SAMPLES / "card-1" / "worst-cases.json")
    assert list(kept) == ["all ppo-3", "matching ppo-3"]
    on_all = kept["all ppo-3"]
    assert on_all.worst[:3] == pytest.approx((0.3943, 0.3658, 0.4227), abs=1e-4)
    assert on_all.instance.demands.shape == (1, 12, 1)
    assert on_all.instance.rates.sum() * on_all.instance.horizon == pytest.approx(9.07, abs=0.01)


def test_version_1_cards_keep_every_figure():
    path = SAMPLES / "cards-1.json"
    rows = read_cards(path)
    written = json.loads(path.read_text(encoding="utf-8"))["rows"]
    assert [row._asdict() for row in rows] == [row | {"stored": True} for row in written]
    assert (rows[0].policy, rows[0].mean) == ("ppo-3", pytest.approx(0.9458, abs=1e-4))


def test_a_version_1_reference_gives_the_reward_that_a_policy_earns_on_an_episode(tmp_path):
    stored = read_reference(SAMPLES / "reference-1" / "standard-2.npz")
    assert (stored.release, len(stored.policies)) == ("0.3.0", 14)
    assert len({len(column) for column in stored.columns.values()}) == 1

    setting = next(iter(stored.starts))
    as_in_the_suite = {"dim": 1, "horizon": 100, "history": 0, "seed": 2_000_003}
    baselines.compare("greedy", **as_in_the_suite, graphs=2, episodes=2, jobs=1, out=tmp_path)
    for row in baselines.load_results(tmp_path).itertuples():
        id_ = EpisodeId(row.graph, row.episode)
        assert stored.value("reward greedy", setting, id_) == pytest.approx(row.reward)
        assert stored.optimum(setting, id_).bound == pytest.approx(row.bound, rel=0.01)


# Every format

NEWEST_VERSIONS = {
    kind: int(version)
    for kind, version in re.findall(
        r"\| `online-gap-([\w-]+)` \| (\d+) \|",
        (ROOT / "docs" / "formats.md").read_text(encoding="utf-8"),
    )
}
"""The manual's table of formats."""


def resume_from_checkpoint(path):
    version = json.loads(path.read_bytes())["version"]
    return resume_training(path.parent, {2: "ppo-2", 3: "ppo-3"}.get(version, "ppo"))


SAMPLE_AND_READER = {
    "results": ("results-{}/results.sqlite", baselines.load_results),
    "tables": ("tables-{}/format.json", lambda path: load_instance(path.parent)),
    "allocator": ("allocator-{}.json", lambda path: baselines.Allocator.load(path).close()),
    "journal": ("journal-{}.sqlite", lambda path: baselines.Allocator.load(path).close()),
    "agent": ("agent-{}.json", Weights.load),
    "checkpoint": ("checkpoint-{}.json.xz", resume_from_checkpoint),
    "network": ("network-{}.json", read_weights),
    "worst-cases": ("card-{}/worst-cases.json", read_worst_cases),
    "cards": ("cards-{}.json", read_cards),
    "reference": ("reference-{}/standard-2.npz", read_reference),
}
"""For each format, the file of a sample that states its version, and what opens that sample."""


def sample_of(kind, version, samples):
    path = samples / SAMPLE_AND_READER[kind][0].format(version)
    assert path.exists(), f"Version {version} of online-gap-{kind} needs a sample in tests/samples."
    if kind == "checkpoint":
        unpack_checkpoint(samples, version)
        return samples / "checkpoint.json"
    return path


def stated_version(path):
    if path.suffix == ".sqlite":
        with closing(sqlite3.connect(path)) as connection:
            return connection.execute("PRAGMA user_version").fetchone()[0]
    if path.suffix == ".npz":
        with np.load(path) as file:
            return json.loads(file["head"].item())["version"]
    return json.loads(path.read_bytes())["version"]


def replace_by_version_99(path, kind):
    head = json.dumps({"format": f"online-gap-{kind}", "version": 99})
    if path.suffix == ".sqlite":
        with closing(sqlite3.connect(path)) as connection:
            connection.execute("PRAGMA user_version = 99")
    elif path.suffix == ".npz":
        np.savez(path, head=head)
    else:
        path.write_text(head)


def test_the_manual_lists_every_format_that_the_source_names():
    in_source = {
        kind
        for package in ("gap_env", "baselines", "agents")
        for file in (ROOT / package).rglob("*.py")
        for kind in re.findall(r'= "online-gap-([\w-]+)"', file.read_text(encoding="utf-8"))
    }
    assert in_source == NEWEST_VERSIONS.keys() == SAMPLE_AND_READER.keys()


@pytest.mark.parametrize("kind", NEWEST_VERSIONS)
def test_every_version_has_a_sample_that_opens(samples, kind):
    _, read = SAMPLE_AND_READER[kind]
    for version in range(1, NEWEST_VERSIONS[kind] + 1):
        path = sample_of(kind, version, samples)
        assert stated_version(path) == version
        read(path)


@pytest.mark.parametrize("kind", NEWEST_VERSIONS)
def test_a_newer_version_than_the_manuals_is_refused_with_a_message_that_names_both(samples, kind):
    _, read = SAMPLE_AND_READER[kind]
    newest = NEWEST_VERSIONS[kind]
    path = sample_of(kind, newest, samples)
    replace_by_version_99(path, kind)
    message = rf"version 99 of the online-gap-{kind} format.*up to version {newest}\).*Upgrade"
    with pytest.raises(InputError, match=message):
        read(path)
