"""``python -m benchmarks.gnn curves RUN... | large | history``: the figures of ``ppo-gnn``.

A RUN is a folder that ``examples/ppo.py`` wrote. Plots go to the folder ``results``.
"""

import json
import runpy
import sys
from collections.abc import Iterator
from pathlib import Path

import baselines
from baselines.benchmark.hard_instances import hard_instances
from baselines.reporting import plots
from benchmarks.quality import print_markdown_table
from benchmarks.timing import Measurement, side_by_side

_EXAMPLE = Path(__file__).parents[1] / "examples" / "ppo.py"
_PLOTS = Path("results")
_WORK_LIMIT = 0.25

_CHECKPOINTS_SHOWN = (0, 1, 3, 9)
"""Their positions among a run's 20 checkpoints. The final weights follow."""

_RIVALS = ("ppo-3", "reserve", "resolve")

_LARGE_PROBLEMS = {
    "packing, 100 × 100": {"env": "OnlineGAP-v0", "n_bins": 100, "n_types": 100, "horizon": 2500},
    "matching, 300 × 300": {
        "env": "OnlineGAP-Matching-v0",
        "n_bins": 300,
        "n_types": 300,
        "horizon": 600,
    },
    "bursts, 100 × 120": {
        "env": "OnlineGAP-Bursts-v0",
        "n_bins": 100,
        "n_types": 120,
        "horizon": 3000,
    },
}
"""Each has ten times the bins and ten times the types of its family in training."""

_HISTORIES = [0, 0.1, 0.25, 0.5, 1]

_CARTPOLE_ENVS = 64


def _overall_scores(policies: dict[str, str]) -> list[float]:
    table = baselines.compare(policies, suite="standard-2", progress=True)
    scores = {overall["policy"]: overall["ratio"] for overall in table.attrs["overall"]}
    return [scores[label] for label in policies]


def curves(*runs: str) -> None:
    """The overall score of ``standard-2`` during training. No choice was made by it."""
    figure, (axes,) = plots.panels(1, columns=1, size=(6.4, 3.2))
    for seed, run in enumerate(map(Path, runs)):
        saved = sorted((run / "checkpoints").glob("*.json"))
        files = [saved[position] for position in _CHECKPOINTS_SHOWN] + [run / "weights.json"]
        steps = [json.loads(file.read_bytes())["steps"] for file in files]
        scores = _overall_scores({file.stem: f"ppo-gnn:path={file}" for file in files})
        print(run, {step: round(score, 3) for step, score in zip(steps, scores, strict=True)})
        axes.plot([step / 1e6 for step in steps], scores, marker="o", label=f"ppo-gnn, seed {seed}")
    for rival, score in zip(
        _RIVALS, _overall_scores({name: name for name in _RIVALS}), strict=True
    ):
        axes.axhline(score, color="grey", linestyle="--", linewidth=0.8)
        axes.annotate(rival, (1.01, score), xycoords=axes.get_yaxis_transform(), va="center")
    axes.set(xlabel="million steps", ylabel="overall score on standard-2", xlim=(0, None))
    axes.legend(frameon=False, loc="lower right")
    plots.save(figure, _PLOTS / "gnn-learning.png")


def large() -> None:
    rows = {}
    for name, problem in _LARGE_PROBLEMS.items():
        table = baselines.compare(
            "ppo-gnn,ppo-3,greedy",
            **problem,
            resample="instance",
            graphs=3,
            episodes=1,
            work_limit=_WORK_LIMIT,
        )
        label = f"{name} ≥" if table.unproven.any() else name
        rows[label] = dict(zip(table.policy, table.ratio, strict=True))
    print_markdown_table(rows)


def history() -> None:
    """One problem on which the history hardly matters, and two on which it does."""
    (ladder,) = (one for one in hard_instances() if one.name == "short-ladder")
    fresh_graphs = {"resample": "instance", "graphs": 40, "episodes": 1}
    problems = {
        "packing": ("sam-mix", {"env": "OnlineGAP-v0", **fresh_graphs}),
        "airline network, with a season": (
            "sam-mix",
            {"env": "OnlineGAP-Network-v0", **fresh_graphs},
        ),
        "a ladder of prices": ("zhang", {"instance": ladder, "episodes": 1000}),
    }
    figure, panels = plots.panels(len(problems), columns=len(problems), size=(3.2, 3.0))
    for axes, (title, (sam, problem)) in zip(panels, problems.items(), strict=True):
        policies = {"ppo-3": "ppo-3", "ppo-gnn": "ppo-gnn", "Sam": sam}
        table = baselines.compare(policies, history=_HISTORIES, work_limit=_WORK_LIMIT, **problem)
        print(title, table.pivot(index="policy", columns="history", values="ratio").round(2))
        for label, colour in zip(policies, plots.COLOURS, strict=False):
            rows = table[table.policy == label].sort_values("history")
            axes.plot(rows.history, rows.ratio, marker="o", color=colour, label=label)
            axes.fill_between(rows.history, rows.ci_low, rows.ci_high, color=colour, alpha=0.15)
        axes.set(xlabel="history h", ylim=(0, 1.02))
        axes.set_title(title, fontsize=10)
    panels[0].set_ylabel("share of the offline optimum")
    panels[0].legend(frameon=False, loc="lower right")
    plots.save(figure, _PLOTS / "history.png")


def training_speed() -> Iterator[Measurement]:
    """Rollouts with their updates. Trained weights keep more bins open, and so are the slower."""
    import torch
    from stable_baselines3 import PPO
    from stable_baselines3.common.env_util import make_vec_env

    torch.set_num_threads(1)
    example = runpy.run_path(str(_EXAMPLE))
    steps = example["BATCH_SIZE"]
    network = baselines.make("ppo-gnn")._network  # type: ignore[attr-defined]
    optimizer = torch.optim.Adam(network.parameters(), lr=0, fused=True)
    envs = example["Envs"](seed=0)

    def update_ours() -> None:
        graphs, rollout = example["collect_rollout"](network, envs)
        example["update_network"](network, optimizer, graphs, rollout, envs.graph)

    for group in range(example["NUM_GROUPS"]):  # Spread the envs over their episodes, as it does.
        example["collect_rollout"](network, envs)
        envs.restart(group)
    cartpole = PPO(
        "MlpPolicy",
        make_vec_env("CartPole-v1", _CARTPOLE_ENVS),
        n_steps=steps // _CARTPOLE_ENVS,
        batch_size=example["NUM_ENVS"],
        n_epochs=example["UPDATE_EPOCHS"],
        device="cpu",
    )
    ours, theirs = side_by_side(
        update_ours, lambda: cartpole.learn(steps, reset_num_timesteps=False), rounds=7
    )
    yield Measurement(
        what="training `ppo-gnn` / SB3's PPO on CartPole, steps per second",
        detail=f"{steps / ours:,.0f} against {steps / theirs:,.0f} steps/s",
        value=theirs / ours,
        target=0.15,
    )


if __name__ == "__main__":
    command, *arguments = sys.argv[1:] or [""]
    commands = {"curves": curves, "large": large, "history": history}
    if command not in commands:
        sys.exit(__doc__)
    commands[command](*arguments)
