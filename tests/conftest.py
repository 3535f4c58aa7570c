import os
from collections import Counter

import pytest
from hypothesis import settings

os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("OMP_NUM_THREADS", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)  # Before the option -m selects by the marks.
def pytest_collection_modifyitems(items):
    """Of a test marked ``quick_every(n)``, cases 0, n, 2n, ... are quick, the rest slow."""
    cases_so_far = Counter()
    for item in items:
        if mark := item.get_closest_marker("quick_every"):
            if cases_so_far[item.function] % mark.args[0]:
                item.add_marker(pytest.mark.slow)
            cases_so_far[item.function] += 1
