"""``python -m benchmarks.reference SUITE [FOLDER]``: make a suite's stored results again.

Everything is solved and played afresh. With a folder, a run that was stopped goes on.
"""

import sys

from baselines.benchmark import reference, runner, suites
from baselines.benchmark.request import RunSize, make_plan
from baselines.benchmark.store import open_store


def main(suite: str, folder: str | None = None) -> None:
    plan = make_plan(suites.named(suite).policies, {}, RunSize(), suite=suite, fresh=True)
    with open_store(folder, create=True) as store:
        runner.run(plan, store, kept=folder is not None, progress=True)
        print(f"Saved {reference.save(store, plan)}")


if __name__ == "__main__":
    main(*sys.argv[1:])
