"""Measure every speed target: python -m benchmarks [OPTIONS] [NAME ...]

Each target stands beside its measurement. The command marks those that are missed, and then exits
with 1. On two cores of an AMD EPYC, these are missed or met only in some runs:

- The default vector env has 0.89 to 0.98 of CartPole's speed. Drawing the arrivals and writing the
  observations take most of a step.
- The vector envs with departures, of the airline network and of the hard instances.
- Training ``ppo-gnn`` has 0.13 to 0.15 of the speed of SB3's PPO. Matrix products take most.
- A first comparison and ``ppo`` take up to a tenth longer than in version 0.2.
"""

import argparse
import inspect
import platform
import sys
from pathlib import Path

from baselines.cli.shell import quiet_stdout
from benchmarks import envs, fleets, gnn, logs, policies, releases
from benchmarks.timing import Measurement

_MEASURES = (
    envs.single,
    envs.vector,
    envs.families,
    envs.growth,
    envs.start_up,
    envs.memory,
    gnn.training_speed,
    policies.sam_mix,
    policies.resolve,
    policies.shipped_agents,
    policies.optima,
    policies.decompose,
    policies.sam1,
    policies.large_graph,
    policies.sizes,
    fleets.cluster,
    fleets.fleet_growth,
    fleets.journal,
    logs.parquet,
    logs.backtest,
    logs.portfolio,
    releases.scoring,
    releases.envs_beside_0_2,
    releases.optimum,
    releases.first_wait,
    releases.first_agent,
    releases.paper,
)
"""Each takes the command's options that it needs, by their names."""


def _row(one: Measurement) -> str:
    target = "" if one.target is None else f"{'≥' if one.at_least else '≤'} {one.target:g}"
    if not one.met:
        target += " MISSED"
    return f"| {one.what} | {one.value:.3g} | {target} | {one.detail} |"


def main() -> int:
    known = {one.__name__: one for one in _MEASURES}
    parser = argparse.ArgumentParser("python -m benchmarks", epilog="Example: %(prog)s single")
    parser.add_argument("names", nargs="*", help=f"only these, of {', '.join(known)}")
    parser.add_argument("--data", type=Path, help="the folder of the public data sets")
    parser.add_argument("--release-0-2", type=Path, help="a checkout of version 0.2.0 (978482a)")
    parser.add_argument("--release-0-3", type=Path, help="a checkout of version 0.3.0 (f106464)")
    options = vars(parser.parse_args())
    if unknown := set(options["names"]) - set(known):
        parser.error(f"unknown name {min(unknown)!r}; choose from {', '.join(known)}")

    print(f"Python {platform.python_version()} on {platform.machine()}\n")
    print("| what | measured | target | from |\n| --- | ---: | ---: | --- |")
    missed = False
    for name in options["names"] or known:
        needs = inspect.signature(known[name]).parameters
        if lacking := [option for option in needs if options[option] is None]:
            print(f"Skipping {name}: give --{lacking[0].replace('_', '-')}.", file=sys.stderr)
            continue
        with quiet_stdout():
            found = list(known[name](*(options[option].resolve() for option in needs)))
        print("\n".join(map(_row, found)), flush=True)
        missed |= not all(one.met for one in found)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
