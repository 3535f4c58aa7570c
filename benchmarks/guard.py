"""``python -m benchmarks.guard``: what the guard's guarantee costs on ordinary problems.

The policy ``guard`` keeps a chosen share of another policy's worst-case guarantee. This prints its
ratio at several shares as a Markdown table, and draws the plot of ``docs/worst-case.md``.
"""

from pathlib import Path
from typing import Any

import baselines
from baselines.reporting import plots

_SHARES = (0, 0.3, 0.5, 0.7, 0.9, 1)
_PROBLEMS: dict[str, dict[str, Any]] = {
    "matching": {"env": "OnlineGAP-Matching-v0"},
    "packing": {"env": "OnlineGAP-v0", "resample": "instance"},
    "rare prizes": {"env": "OnlineGAP-RarePrizes-v0"},
}
_PROBLEMS_WITH_SMALL_ITEMS = {
    "many types": "OnlineGAP-ManyTypes-v0",
    "airline network": "OnlineGAP-Network-v0",
}
"""These are played only at the default share, and are not in the plot."""

_PLOT = Path("results/guard.png")


def main() -> None:
    policies = {f"{share:g}": f"guard:share={share}" for share in _SHARES}
    figure, (axes,) = plots.panels(1, columns=1, size=(6.4, 3.0))
    print("| share |", " | ".join(policies), "|")
    for name, problem in _PROBLEMS.items():
        table = baselines.compare(policies, graphs=40, episodes=2, **problem)
        print(f"| {name} |", " | ".join(f"{ratio:.3f}" for ratio in table.ratio), "|", flush=True)
        error_bars = [table.ratio - table.ci_low, table.ci_high - table.ratio]
        axes.errorbar(_SHARES, table.ratio, yerr=error_bars, marker="o", label=name)
    axes.set(xlabel="the guard's share", ylabel="share of the offline optimum", ylim=(0, 1.02))
    axes.legend(frameon=False)
    axes.grid(alpha=0.3)
    plots.save(figure, _PLOT)
    for name, env_id in _PROBLEMS_WITH_SMALL_ITEMS.items():
        table = baselines.compare("guard", env=env_id, graphs=40, episodes=2, work_limit=0.25)
        print(f"{name}, at the default share: {table.ratio[0]:.3f}", flush=True)


if __name__ == "__main__":
    main()
