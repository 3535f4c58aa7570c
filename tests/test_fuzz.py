"""Damaged files: a reader either succeeds or raises InputError, soon and in little memory."""

import contextlib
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
from gap_env import InputError, OnlineGAPEnv, from_tables, load_instance
from tests.support import EXAMPLE, SAMPLES

pytestmark = pytest.mark.slow

ROUNDS = int(os.environ.get("GAP_FUZZ_ROUNDS", 100))
WORDS = [
    *b"0 -1 1e999 1e-320 nan inf 99999999999 1,234 0x10 w t \" ' , ; \t \n \r \0 \xff\xfe".split(
        b" "
    ),
    *(
        b"",
        b"9" * 5000,
        b"9" * 50_000 + b"x",
        b"[" * 5000,
        b"01/02/2024",
        b"9999-12-31T23:59:59-23:59",
        "²".encode(),
    ),
]
VALUES = [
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
TEXTS = {
    "spatial": "2 2 20 4\n5 w 0.2 0 1 1 30 0.8\n1 t 0.6 0 30 9.5\n7 w 3 3 1 1 9 1\n2 t 3 3 9 4\n",
    "orlib": "1\n2 3\n4 5 6\n7 8 9\n1 2 3\n3 2 1\n4 4\n",
    "airline": "2\n2\n1 0 3\n0 2 4\n2\n1 2 0 24\n0 2 1 96\n"
    "0 [ 1 2 0 ] 0.5 [ 0 2 1 ] 0.1\n1 [ 1 2 0 ] 0.2 [ 0 2 1 ] 0.8\n",
    "flat/arrivals.csv": "date,time,end,reward,cores,memory,count\n"
    "2025-10-26,02:50,03:50,$1,2,8 GB,2\n"
    "2025-10-26,02:10,,$3,500m,512Mi,1\n",
    "pool/log.csv": "Time (s)   Duration     Reward ($)  currency\n0   1-02:00:00   3   USD\n"
    "9   Unknown   4   USD\n",
    "tables-1/arrivals.csv": "time;type\n13.01.2024 10:00;größer\n14.01.2024 11:30:05;größer\n",
}


def damaged_bytes(content, rng):
    for _ in range(rng.randint(1, 3)):
        start = rng.randrange(len(content) + 1)
        end = rng.choice([start, start + 1, start + 1, start + 20, len(content)])
        if rng.random() < 0.6 and (fields := list(re.finditer(rb"[\w.]+", content))):
            start, end = rng.choice(fields).span()
        inserted = rng.choice([rng.choice(WORDS), rng.choice(WORDS), content[end:][:40]])
        content = content[:start] + inserted + content[end:]
    return content


def damaged_json(content, rng):
    if rng.random() < 0.3:
        return damaged_bytes(content, rng)
    document = holder = json.loads(content)
    while True:
        key = rng.choice(list(holder) if isinstance(holder, dict) else range(len(holder)))
        if not (isinstance(holder[key], dict | list) and holder[key] and rng.random() < 0.75):
            break
        holder = holder[key]
    if rng.random() < 0.2:
        del holder[key]
    else:
        holder[key] = rng.choice(VALUES)
    return json.dumps(document).encode()


def damaged_pages(content, rng):
    used = [index for index, byte in enumerate(content) if byte]
    changed = bytearray(content)
    for index in rng.sample(used, rng.randint(1, 3)):
        changed[index] = rng.randrange(256)
    return bytes(changed[: rng.randrange(len(content))] if rng.random() < 0.05 else changed)


def use_instance(path):
    OnlineGAPEnv(instance=load_instance(path), horizon=1e-30).reset(seed=0)


def use_folder(path):
    use_instance(path.parent)


def use_results(path):
    baselines.load_results(path)
    with open_store(path) as store:
        answers(findings_of(store, everything_in(store)))
        store.facts(), store.commands(), store.versions()


def use_flat_log(path):
    options = {"departures": True, "counts": True, "timezone": "Europe/Berlin", "max_types": 1}
    bins = pd.DataFrame({"cores": [8], "memory": ["64 GB"]})
    from_tables(bins, arrivals=path, **options)


def use_single_log(path):
    instance = load_instance(path, capacity=2, unit_demand=True, departures=True)
    baselines.backtest(instance, "greedy")


def use_allocator(path):
    with baselines.Allocator.load(path) as allocator:
        allocator.offer(0, 9.5)


def other_forms(folder):
    pytest.importorskip("pyarrow"), pytest.importorskip("openpyxl")
    folder.mkdir()
    pd.read_csv(EXAMPLE / "bins.csv").to_excel(folder / "bins.xlsx", index=False)
    pd.read_csv(EXAMPLE / "types.csv").to_parquet(folder / "types.parquet")
    pd.read_csv(EXAMPLE / "arrivals.csv")[:9].to_csv(folder / "arrivals.csv.gz", index=False)
    log = pd.DataFrame({"time": pd.to_datetime([0, 9], unit="D"), "duration": 3.0, "reward": 1})
    (folder / "alone").mkdir()
    log.to_parquet(folder / "alone" / "log.parquet")
    log.to_csv(folder / "alone" / "log.csv.zip", index=False)


def use_weights(path):
    baselines.run_episode(OnlineGAPEnv(horizon=3), baselines.make("ppo", path=path))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("file", "damage", "use"),
    [
        ("spatial", damaged_bytes, use_instance),
        ("orlib", damaged_bytes, use_instance),
        ("tables-1/bins.csv", damaged_bytes, use_folder),
        ("tables-1/types.csv", damaged_bytes, use_folder),
        ("tables-1/edges.csv", damaged_bytes, use_folder),
        ("tables-1/arrivals.csv", damaged_bytes, use_folder),
        ("tables-1/format.json", damaged_json, use_folder),
        ("airline", damaged_bytes, use_instance),
        ("flat/arrivals.csv", damaged_bytes, use_flat_log),
        ("tables-2/types.csv", damaged_bytes, use_folder),
        ("tables-2/arrivals.csv", damaged_bytes, use_folder),
        ("tables-2/profile.csv", damaged_bytes, use_folder),
        ("tables-2/format.json", damaged_json, use_folder),
        ("packed/arrivals.csv.gz", damaged_pages, use_folder),
        ("packed/types.parquet", damaged_pages, use_folder),
        ("packed/bins.xlsx", damaged_pages, use_folder),
        ("pool/log.csv", damaged_bytes, use_single_log),
        ("packed/alone/log.parquet", damaged_pages, use_single_log),
        ("packed/alone/log.csv.zip", damaged_pages, use_single_log),
        ("allocator-3.json", damaged_json, use_allocator),
        ("journal-2.sqlite", damaged_pages, use_allocator),
        ("results-2/results.sqlite", damaged_pages, use_results),
        ("agent-2.json", damaged_json, use_weights),
        ("allocator-2.json", damaged_json, use_allocator),
        ("journal-1.sqlite", damaged_pages, use_allocator),
        ("results-1/results.sqlite", damaged_pages, use_results),
        ("agent-1.json", damaged_json, use_weights),
        ("allocator-1.json", damaged_json, use_allocator),
    ],
)
def test_only_our_own_errors_come_out(tmp_path, file, damage, use):
    shutil.copytree(SAMPLES, tmp_path, dirs_exist_ok=True)
    path = tmp_path / file
    if file.startswith("packed"):
        other_forms(tmp_path / "packed")
    path.parent.mkdir(exist_ok=True)
    sound = TEXTS[file].encode() if file in TEXTS else path.read_bytes()
    path.write_bytes(sound)
    use(path)
    accepted = 0
    tracemalloc.start()
    try:
        for seed in range(ROUNDS):
            path.write_bytes(damage(sound, random.Random(seed)))
            start = time.process_time()
            with contextlib.suppress(InputError):
                use(path)
                accepted += 1
            assert time.process_time() - start < 20, seed
            assert tracemalloc.get_traced_memory()[1] < 100e6, seed
    finally:
        tracemalloc.stop()
    assert accepted < 0.9 * ROUNDS
