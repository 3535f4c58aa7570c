"""``python -m benchmarks.guard``: what the guard costs on ordinary problems, by its share."""

from pathlib import Path

import baselines
from baselines.reporting import plots

_SHARES = (0, 0.3, 0.5, 0.7, 0.9, 1)
_PROBLEMS = {
    "matching": {"env": "OnlineGAP-Matching-v0"},
    "packing": {"env": "OnlineGAP-v0", "resample": "instance"},
    "rare prizes": {"env": "OnlineGAP-RarePrizes-v0"},
}


def main() -> None:
    policies = {f"{share:g}": f"guard:share={share}" for share in _SHARES}
    figure, (axes,) = plots.panels(1, 1, (6.4, 3.0))
    print("| share |", " | ".join(policies), "|")
    for name, problem in _PROBLEMS.items():
        table = baselines.compare(policies, graphs=40, episodes=2, **problem)
        print(f"| {name} |", " | ".join(f"{ratio:.3f}" for ratio in table.ratio), "|", flush=True)
        reach = [table.ratio - table.ci_low, table.ci_high - table.ratio]
        axes.errorbar(_SHARES, table.ratio, reach, marker="o", label=name)
    axes.set(xlabel="the guard's share", ylabel="share of the offline optimum", ylim=(0, 1.02))
    axes.legend(frameon=False)
    axes.grid(alpha=0.3)
    plots.save(figure, Path("results/guard.png"))


if __name__ == "__main__":
    main()
