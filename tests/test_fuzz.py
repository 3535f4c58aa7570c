"""Damaged files: a reader either succeeds or raises InputError, soon and in little memory."""

import contextlib
import gzip
import json
import os
import random
import re
import shutil
import time
import tracemalloc

import pandas as pd
import pytest

import baselines
from baselines.benchmark.store import open_store
from baselines.reporting.answers import answers
from baselines.reporting.findings import everything_in, findings_of
from baselines.scoring.worst_cases import WorstCaseFinder
from gap_env import InputError, OnlineGAPEnv, from_tables, load_instance
from tests.support import EXAMPLE, SAMPLES

pytestmark = pytest.mark.slow

ROUNDS = int(os.environ.get("GAP_FUZZ_ROUNDS", 100))
MAX_SECONDS = 20
MAX_BYTES_IN_MEMORY = 100e6

MAX_SHARE_ACCEPTED = 0.9
"""If nearly all damaged files load, the damage misses what the reader looks at."""

SHORT_WORDS = b"0 -1 1e999 1e-320 nan inf 99999999999 1,234 0x10 w t \" ' , ; \t \n \r \0 \xff\xfe"
AWKWARD_WORDS = [
    *SHORT_WORDS.split(b" "),
    b"",
    b"9" * 5000,
    b"9" * 50_000 + b"x",
    b"[" * 5000,
    b"01/02/2024",
    b"9999-12-31T23:59:59-23:59",
    "²".encode(),
]
AWKWARD_JSON_VALUES = [
    None,
    True,
    -1,
    0,
    10**12,
    10**400,
    1e308,
    1e-320,
    "",
    "x",
    [],
    [[]],
    {},
    [[[1]]],
    [1, "a"],
]

# The undamaged content of those files that are not taken from tests/samples.
VALID_TEXTS = {
    "spatial": "2 2 20 4\n5 w 0.2 0 1 1 30 0.8\n1 t 0.6 0 30 9.5\n7 w 3 3 1 1 9 1\n2 t 3 3 9 4\n",
    "orlib": "1\n2 3\n4 5 6\n7 8 9\n1 2 3\n3 2 1\n4 4\n",
    "airline": "2\n2\n1 0 3\n0 2 4\n2\n1 2 0 24\n0 2 1 96\n"
    "0 [ 1 2 0 ] 0.5 [ 0 2 1 ] 0.1\n1 [ 1 2 0 ] 0.2 [ 0 2 1 ] 0.8\n",
    "swf": "; MaxProcs: 8\n"
    "1 0 5 60 4 -1 -1 4 -1 -1 1 1 1 -1 0 -1 -1 -1\n"
    "2 9 -1 30 -1 -1 -1 2 -1 -1 2 1 1 -1 0 -1 -1 -1\n"
    "2 -1 3 10 2 -1 -1 2 -1 -1 3 1 1 -1 0 -1 -1 -1\n"
    "3 20 -1 -1 -1 -1 -1 8 -1 -1 5 1 1 -1 0 -1 -1 -1\n",
    "untidy/log.csv": "time,end,cores\n2025-10-26 01:50,2025-10-26 02:30,2\n"
    "2025-10-26 02:10,,1\n2025-10-26 04:00,2025-10-26 05:00,1\n"
    "2025-10-26 06:00,2025-10-26 07:00,3\n",
    "untidy/arrivals.csv": "time,duration,cores\n0,5,2\n1,,1\n2,3,1\n9,1,3\n",
    "flat/arrivals.csv": "date,time,end,reward,cores,memory,count\n"
    "2025-10-26,02:50,03:50,$1,2,8 GB,2\n"
    "2025-10-26,02:10,,$3,500m,512Mi,1\n",
    "pool/log.csv": "Time (s)   Duration     Reward ($)  currency\n0   1-02:00:00   3   USD\n"
    "9   Unknown   4   USD\n",
    "tables-1/arrivals.csv": "time;type\n13.01.2024 10:00;größer\n14.01.2024 11:30:05;größer\n",
}


def damage_text(content, rng):
    """Replace up to three fields or stretches by an awkward word, or by the text after them."""
    for _ in range(rng.randint(1, 3)):
        start = rng.randrange(len(content) + 1)
        end = rng.choice([start, start + 1, start + 1, start + 20, len(content)])
        fields = list(re.finditer(rb"[\w.]+", content))
        if rng.random() < 0.6 and fields:
            start, end = rng.choice(fields).span()
        following = content[end : end + 40]
        inserted = rng.choice([rng.choice(AWKWARD_WORDS), rng.choice(AWKWARD_WORDS), following])
        content = content[:start] + inserted + content[end:]
    return content


def damage_json(content, rng):
    """Delete or replace one entry at a random depth, or sometimes damage the text itself."""
    if rng.random() < 0.3:
        return damage_text(content, rng)
    document = json.loads(content)
    parent = document
    while True:
        keys = list(parent) if isinstance(parent, dict) else range(len(parent))
        key = rng.choice(keys)
        has_entries = isinstance(parent[key], dict | list) and len(parent[key]) > 0
        if not has_entries or rng.random() >= 0.75:
            break
        parent = parent[key]
    if rng.random() < 0.2:
        del parent[key]
    else:
        parent[key] = rng.choice(AWKWARD_JSON_VALUES)
    return json.dumps(document).encode()


def damage_binary(content, rng):
    """Overwrite up to three bytes, and sometimes cut the file short."""
    # Zeros are mostly padding, as in the pages of SQLite, where a change would go unnoticed.
    nonzero = [index for index, byte in enumerate(content) if byte]
    changed = bytearray(content)
    for index in rng.sample(nonzero, rng.randint(1, 3)):
        changed[index] = rng.randrange(256)
    if rng.random() < 0.05:
        changed = changed[: rng.randrange(len(content))]
    return bytes(changed)


def use_instance(path):
    # With so short a horizon, even a huge rate brings few items.
    OnlineGAPEnv(instance=load_instance(path), horizon=1e-30).reset(seed=0)


def use_folder(path):
    use_instance(path.parent)


def use_results(path):
    baselines.load_results(path)
    with open_store(path) as store:
        answers(findings_of(store, everything_in(store)))
        store.facts()
        store.commands()
        store.versions()


def use_flat_log(path):
    options = {"departures": True, "counts": True, "timezone": "Europe/Berlin", "max_types": 1}
    bins = pd.DataFrame({"cores": [8], "memory": ["64 GB"]})
    from_tables(bins, arrivals=path, **options)


def use_single_log(path):
    instance = load_instance(path, capacity=2, unit_demand=True, departures=True)
    baselines.backtest(instance, "greedy")


def use_workload(path):
    baselines.backtest(load_instance(path, billing="time"), "greedy")


def use_untidy_workload(path):
    options = {"unit_reward": True, "skip_bad_rows": True, "missing_end": "keep"}
    baselines.backtest(load_instance(path, **options), "greedy")


def use_untidy_folder(path):
    options = {"unit_reward": True, "skip_bad_rows": True, "missing_end": "keep"}
    baselines.backtest(
        load_instance(path.parent, capacity="cores=4", departures=True, **options), "greedy"
    )


def use_untidy_log(path):
    options = {"unit_reward": True, "skip_bad_rows": True, "missing_end": "drop"}
    load_instance(path, capacity="cores=4", departures=True, timezone="Europe/Berlin", **options)


def use_allocator(path):
    with baselines.Allocator.load(path) as allocator:
        allocator.offer(0, 9.5)


def use_weights(path):
    baselines.run_episode(OnlineGAPEnv(horizon=3), baselines.make("ppo", path=path))


def use_network(path):
    pytest.importorskip("torch")
    baselines.run_episode(OnlineGAPEnv(horizon=3), baselines.make("ppo-gnn", path=path))


def use_worst_cases(path):
    finder = WorstCaseFinder(workers=None, folder=path.parent, progress=False)
    for key, kept in finder._kept.items():
        OnlineGAPEnv(instance=kept.instance).reset(seed=0)  # A later run replays episodes there.
        finder._write(key, kept)  # It also writes the entries again, beside its own.


def write_binary_tables(folder):
    """Write the example's tables, and a log by itself, in the forms that are not plain text."""
    pytest.importorskip("pyarrow")
    pytest.importorskip("openpyxl")
    folder.mkdir()
    pd.read_csv(EXAMPLE / "bins.csv").to_excel(folder / "bins.xlsx", index=False)
    pd.read_csv(EXAMPLE / "types.csv").to_parquet(folder / "types.parquet")
    pd.read_csv(EXAMPLE / "arrivals.csv")[:9].to_csv(folder / "arrivals.csv.gz", index=False)
    log = pd.DataFrame({"time": pd.to_datetime([0, 9], unit="D"), "duration": 3.0, "reward": 1})
    (folder / "alone").mkdir()
    log.to_parquet(folder / "alone" / "log.parquet")
    log.to_csv(folder / "alone" / "log.csv.zip", index=False)
    (folder / "alone" / "jobs.swf.gz").write_bytes(
        gzip.compress(VALID_TEXTS["swf"].encode(), mtime=0)
    )


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("file", "damage", "use"),
    [
        ("spatial", damage_text, use_instance),
        ("orlib", damage_text, use_instance),
        ("tables-1/bins.csv", damage_text, use_folder),
        ("tables-1/types.csv", damage_text, use_folder),
        ("tables-1/edges.csv", damage_text, use_folder),
        ("tables-1/arrivals.csv", damage_text, use_folder),
        ("tables-1/format.json", damage_json, use_folder),
        ("airline", damage_text, use_instance),
        ("flat/arrivals.csv", damage_text, use_flat_log),
        ("tables-2/types.csv", damage_text, use_folder),
        ("tables-2/arrivals.csv", damage_text, use_folder),
        ("tables-2/profile.csv", damage_text, use_folder),
        ("tables-2/format.json", damage_json, use_folder),
        ("binary/arrivals.csv.gz", damage_binary, use_folder),
        ("binary/types.parquet", damage_binary, use_folder),
        ("binary/bins.xlsx", damage_binary, use_folder),
        ("pool/log.csv", damage_text, use_single_log),
        ("untidy/log.csv", damage_text, use_untidy_log),
        ("swf", damage_text, use_workload),
        ("swf", damage_text, use_untidy_workload),
        ("binary/alone/jobs.swf.gz", damage_binary, use_workload),
        ("untidy/arrivals.csv", damage_text, use_untidy_folder),
        ("binary/alone/log.parquet", damage_binary, use_single_log),
        ("binary/alone/log.csv.zip", damage_binary, use_single_log),
        ("allocator-4.json", damage_json, use_allocator),
        ("journal-3.sqlite", damage_binary, use_allocator),
        ("allocator-3.json", damage_json, use_allocator),
        ("journal-2.sqlite", damage_binary, use_allocator),
        ("results-2/results.sqlite", damage_binary, use_results),
        ("card-1/worst-cases.json", damage_json, use_worst_cases),
        ("network-1.json", damage_json, use_network),
        ("tables-3/format.json", damage_json, use_folder),
        ("agent-2.json", damage_json, use_weights),
        ("allocator-2.json", damage_json, use_allocator),
        ("journal-1.sqlite", damage_binary, use_allocator),
        ("results-1/results.sqlite", damage_binary, use_results),
        ("agent-1.json", damage_json, use_weights),
        ("allocator-1.json", damage_json, use_allocator),
    ],
)
def test_a_damaged_file_loads_or_raises_input_error(tmp_path, file, damage, use):
    shutil.copytree(SAMPLES, tmp_path, dirs_exist_ok=True)
    if file.startswith("binary/"):
        write_binary_tables(tmp_path / "binary")
    path = tmp_path / file
    path.parent.mkdir(exist_ok=True)
    valid_content = VALID_TEXTS[file].encode() if file in VALID_TEXTS else path.read_bytes()
    path.write_bytes(valid_content)
    use(path)

    n_accepted = 0
    tracemalloc.start()
    try:
        for seed in range(ROUNDS):
            path.write_bytes(damage(valid_content, random.Random(seed)))
            start = time.process_time()
            with contextlib.suppress(InputError):
                use(path)
                n_accepted += 1
            _, peak_bytes = tracemalloc.get_traced_memory()
            assert time.process_time() - start < MAX_SECONDS, seed
            assert peak_bytes < MAX_BYTES_IN_MEMORY, seed
    finally:
        tracemalloc.stop()
    assert n_accepted < MAX_SHARE_ACCEPTED * ROUNDS
