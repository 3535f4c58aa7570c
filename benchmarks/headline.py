"""``make bench``: each policy's mean beside its worst case, from the suites' stored results."""

from pathlib import Path

import pandas as pd

import baselines
from baselines.cli.shell import print_table
from baselines.reporting import plots

_POLICIES = "ppo-3,guard,ppo-2,reserve,zhang,sam-max,sam-mix,greedy"
_HISTORY, _PLOT = 0.5, Path("results/bench.png")
_KINDS = {"packing": "all", "matching": "matching"}


def figures() -> dict[str, pd.DataFrame]:
    """For packing and for matching, a row per policy that plays it."""
    means = baselines.compare(_POLICIES, suite="standard-2")
    worst = pd.DataFrame(baselines.compare(_POLICIES, suite="hard-1").attrs["worst"])
    worst = worst[worst.history == _HISTORY].set_index("policy")
    return {
        family: pd.DataFrame(
            {
                "mean": means[means.instance == family].groupby("policy").ratio.mean(),
                "worst": worst[worst.instances == instances].ratio,
                "proven": worst[worst.instances == instances].guarantee.astype(float),
            }
        ).reindex(_POLICIES.split(","))
        for family, instances in _KINDS.items()
    }


def main() -> None:
    tables = figures()
    both = pd.concat(tables, axis=1)
    rows = [[name, *(f"{x:.2f}" if x == x else "" for x in row)] for name, row in both.iterrows()]
    title = f"Shares of the offline optimum: means on standard-2, worst on hard-1 at h = {_HISTORY}"
    print_table(title, ["policy", *map("\n".join, both.columns)], rows)
    figure, panels = plots.panels(2, 2, (4.6, 3.2))
    for axes, (family, table) in zip(panels, tables.items(), strict=True):
        table = table.dropna(how="all")[::-1]
        axes.barh(table.index, table["mean"], color="#b9cfe8", label="mean")
        axes.barh(table.index, table["worst"], 0.45, color="#1f4e79", label="worst case")
        axes.plot(table["proven"], table.index, "D", color="white", mec="black", label="proven")
        axes.set(title=family, xlim=(0, 1), xlabel="share of the offline optimum")
    legend = panels[0].get_legend_handles_labels()
    figure.legend(*legend, loc="outside lower center", ncols=3, frameon=False)
    plots.save(figure, _PLOT)
    print(f"Saved the plot as {_PLOT}")


if __name__ == "__main__":
    main()
