"""Tables as schedulers, databases and spreadsheets export them."""

import bz2
import lzma
import math
import zipfile

import numpy as np
import pandas as pd
import pytest

from gap_env import InputError, from_tables, load_instance, offline_optimum
from tests.support.tables import CLEAN, read

pytestmark = pytest.mark.filterwarnings("error")

LEAVING = {"departures": True}
START = "2025-03-14 09:00:00"


def folder_without(tmp_path, table):
    clean = read(tmp_path)
    (folder := tmp_path / "0").joinpath(f"{table}.csv").unlink()
    return clean, folder


def test_archives(tmp_path):
    clean, folder = folder_without(tmp_path, "arrivals")
    for ending, module in (("bz2", bz2), ("xz", lzma)):
        (file := folder / f"arrivals.csv.{ending}").write_bytes(
            module.compress(CLEAN["arrivals"].encode())
        )
        assert load_instance(folder) == clean
        file.write_bytes(file.read_bytes()[:-9])
        with pytest.raises(InputError, match="damaged"):
            load_instance(folder)
        file.unlink()
    with zipfile.ZipFile(folder / "arrivals.csv.zip", "w") as archive:
        archive.writestr("export.csv", CLEAN["arrivals"])
        archive.writestr("__MACOSX/._export.csv", "")
    assert load_instance(folder) == clean


def test_a_parquet_folder(tmp_path):
    pytest.importorskip("pyarrow")
    clean, folder = folder_without(tmp_path, "arrivals")
    (parts := folder / "arrivals.parquet").mkdir()
    pd.DataFrame({"time": [0, 90], "type": ["NA", "large"]}).to_parquet(parts / "part-0.parquet")
    pd.DataFrame({"time": [90, 46800], "type": ["NA"] * 2}).to_parquet(parts / "part-1.parquet")
    (parts / "_SUCCESS").touch()
    assert load_instance(folder) == clean


@pytest.mark.parametrize("dtype", ["float32", "Float32", "float16"])
def test_ten_narrow_tenths_fit(dtype):
    types = pd.DataFrame({"type": ["a"], "rate": 1, "reward": 1, "size": pd.array([0.1], dtype)})
    assert offline_optimum(from_tables(pd.DataFrame({"size": [1]}), types), [20]).value == 10


def test_booleans_and_timedeltas():
    hours = pd.to_timedelta([0, 1, 3], unit="h")
    log = pd.DataFrame({"time": hours, "duration": hours, "reward": 1, "gpu": [True, False, True]})
    instance = from_tables(pd.DataFrame({"gpu": [True]}), arrivals=log, **LEAVING)
    assert instance.log.times.tolist() == instance.log.durations.tolist() == [0, 3600, 10800]
    assert instance.demands[0, instance.log.types, 0].tolist() == [1, 0, 1]


@pytest.mark.parametrize("zone", [None, "Asia/Tokyo"])
@pytest.mark.parametrize("stay", ["end", "duration"])
def test_a_frame_read_by_column_is_its_csv_read_by_row(tmp_path, stay, zone):
    rng = np.random.default_rng(0)
    times = pd.Timestamp(START, tz=zone) + pd.to_timedelta(rng.integers(0, 900, 300), unit="s")
    stays = pd.to_timedelta(
        np.where(rng.random(300) < 0.1, np.nan, rng.integers(0, 99, 300)), unit="s"
    )
    frame = pd.DataFrame({"time": times, stay: times + stays if stay == "end" else stays})
    frame = frame.assign(reward=rng.integers(1, 4, 300), type=rng.choice(["a", "b"], 300))
    frame.to_csv(tmp_path / "log.csv", index=False)
    options = LEAVING | {"capacity": 3, "unit_demand": True}
    assert from_tables(arrivals=frame, **options) == load_instance(tmp_path / "log.csv", **options)


@pytest.mark.parametrize("end", ["", "Unknown", "NULL", "\\N", "n/a", "NaT", "9999-12-31 00:00:00"])
def test_an_item_that_is_still_there(tmp_path, end):
    log = f"time,type,end\n{START},NA,2025-03-14 10:00:00\n2025-03-14 11:00:00,large,{end}\n"
    assert read(tmp_path, options=LEAVING, arrivals=log).log.durations.tolist() == [3600, math.inf]


@pytest.mark.parametrize(
    ("heading", "cells", "seconds"),
    [
        ("duration", ("01:30:00", "1-02:00:00"), [5400, 93600]),
        ("Duration (min)", (2, 0.5), [120, 30]),
    ],
)
def test_stays_with_units(tmp_path, heading, cells, seconds):
    log = "Date,type,{}\n2025-03-14,NA,{}\n2025-03-15,large,{}\n".format(heading, *cells)
    found = read(tmp_path, options=LEAVING, arrivals=log).log
    assert (found.times.tolist(), found.durations.tolist()) == ([0, 86400], seconds)


def test_aligned_columns_and_a_currency_in_the_header(tmp_path):
    bins = "BIN     CORES  MEMORY\n------  -----  ------\n007     8  1.5\nZürich  4  2000\n"
    types = CLEAN["types"].replace("reward", "Reward ($)")
    assert read(tmp_path, bins=bins, types=types) == read(tmp_path)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (
            {
                "arrivals": f"time,type,duration\n{START},NA,4\n2025-03-15,large,4\n",
                "options": LEAVING,
            },
            "stays .* count in seconds",
        ),
        (
            {
                "arrivals": f"time,type,end\n{START},NA,\n2025-03-15,large,\n",
                "options": LEAVING | {"billing": "time"},
            },
            "prices .*--time-unit",
        ),
        (
            {"bins": "bin,mem\na,256000M\n", "types": "type,reward,mem\nNA,1,4G\nlarge,1,250G\n"},
            "Slurm",
        ),
        ({"arrivals": "time,type,tip,toll\n0,NA,1,2\n1,NA,1,2\n"}, "columns 'tip', 'toll'"),
    ],
)
def test_one_warning_on_what_is_in_doubt(tmp_path, changes, words):
    with pytest.warns(UserWarning, match=words) as caught:
        read(tmp_path, **changes)
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (
            {"bins": "bin,cores,memory\na,1,2\nb,3,4\nRack Total,4,6\nc,1,1\n"},
            "line 4.*row of sums",
        ),
        ({"arrivals": "time,type,currency\n0,NA,JPY\n1,NA,USD\n"}, "line 3.*another currency"),
        ({"types": "type,reward,cores,memory\nNA,$0.09 hourly,1,1\n"}, "--billing time"),
        ({"bins": None, "options": {"capacity": 2}}, "--unit-demand"),
        ({"options": {"capacity": "cores=2"}}, "capacity is not needed"),
        ({"bins": None, "options": {"capacity": "cores=many"}}, "capacity.*'many'"),
    ],
)
def test_refusals(tmp_path, changes, words):
    with pytest.raises(InputError, match=words):
        read(tmp_path, **changes)


def test_a_workbook_as_a_person_sees_it(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    _, folder = folder_without(tmp_path, "types")
    for row in (["type", "reward", "cores", "memory"], ["NA", 1, 2, 3], ["large", 4, None, 5]):
        book.active.append(row)
    book.active.merge_cells("C2:C3")
    book.active["B2"].number_format = '"$"0.00'
    book.save(folder / "types.xlsx")
    assert load_instance(folder).demands[0].tolist() == [[2, 3], [2, 5]]
    book.active["B3"].number_format = "[$¥-411]0"
    book.save(folder / "types.xlsx")
    with pytest.raises(InputError, match="another currency"):
        load_instance(folder)
    book.active["D2"] = "=C2*4"
    book.save(folder / "types.xlsx")
    with pytest.raises(InputError, match="no value for the formula"):
        load_instance(folder)


def test_grouped_prices_per_unit_of_time_keep_the_revenue():
    rng = np.random.default_rng(0)
    prices = rng.lognormal(0, 1, 400)
    log = pd.DataFrame({"time": np.arange(400), "reward": prices, "duration": 1 / (1 + prices)})
    options = LEAVING | {"capacity": 1, "unit_demand": True, "billing": "time", "max_types": 2}
    with pytest.warns(UserWarning, match="grouped"):
        instance = from_tables(arrivals=log, **options)
    revenue = instance.rewards[0, instance.log.types] @ instance.log.durations
    assert revenue == pytest.approx(prices @ log.duration, rel=0.005)


def test_mean_stays_that_really_differ_are_kept():
    rng = np.random.default_rng(0)
    prices = rng.integers(1, 3, 2000)
    log = pd.DataFrame(
        {"time": np.arange(2000), "reward": prices, "duration": rng.exponential(prices**2)}
    )
    instance = from_tables(arrivals=log, capacity=1, unit_demand=True, **LEAVING)
    assert instance.durations == pytest.approx(log.groupby("reward").duration.mean(), rel=0.01)
