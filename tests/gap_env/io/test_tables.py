from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gap_env import Arrivals, InputError, Instance, load_instance, save_instance
from tests.support import DATA, EXAMPLE, needs_data, random_instance
from tests.support.tables import CLEAN, log, read


def test_the_clean_folder(tmp_path):
    assert read(tmp_path) == Instance(
        [[0.25, 1.125]] * 2,
        [[[1, 0.5], [4, 1]]] * 2,
        [[8, 1.5], [4, 2000]],
        [3 / 46800, 1 / 46800],
        bin_names=["007", "Zürich"],
        type_names=["NA", "large"],
        resource_names=["cores", "memory"],
        log=Arrivals([0, 90, 90, 46800], [0, 1, 0, 0]),
    )


def test_edges_limit_the_pairs_and_override_the_types(tmp_path):
    instance = read(
        tmp_path,
        types="type,rate,cores,memory\nNA,2,1,0.5\nlarge,0,4,\n",
        edges="type,bin,reward,memory\nNA,007,3,\nlarge,Zürich,5,7\n",
    )
    assert instance.rewards.tolist() == [[3, 0], [0, 5]]
    assert instance.demands[[0, 1], [0, 1]].tolist() == [[1, 0.5], [4, 7]]
    assert instance.rates.tolist() == [2, 0]


def header(text, change):
    first, rest = text.split("\n", 1)
    return f"{change(first)}\n{rest}"


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.replace("\n", "\r\n"),
        lambda text: text.replace("\n", "\r"),
        lambda text: text.replace(",", "\t"),
        lambda text: text.replace(",", " , "),
        lambda text: "sep=;\n" + text.replace(",", ";"),
        lambda text: text.replace(",", ";").replace(".", ",").replace("2000", "2.000"),
        lambda text: text.replace("2000", '"2,000"').replace("46800", "46 800"),
        lambda text: header(text, lambda first: f" {first.upper()} "),
        lambda text: "Our servers, March\n,,\n\n" + text.replace("\n", "\n,,\n\n"),
        lambda text: "Type\n" + text.replace("\n", ",,\n"),
        lambda text: "\n".join("," + line for line in text.split("\n")),
        lambda text: '"' + text.strip().replace(",", '","').replace("\n", '"\n"') + '"',
        lambda text: text.replace("ü", "u\u0308").replace("90,large", "90,LARGE"),
        lambda text: text.replace("0,NA\n90,large", "90,large\n0,NA"),
        lambda text: text.replace("\n", ",checked\n").replace("checked", "Remarks", 1),
    ],
)
def test_a_file_as_people_save_it_gives_the_same_instance(tmp_path, change):
    assert read(tmp_path, **{name: change(text) for name, text in CLEAN.items()}) == read(tmp_path)


def test_a_log_with_the_newest_first_keeps_the_order_of_its_ties(tmp_path):
    assert read(tmp_path, arrivals="time,type\n46800,NA\n90,NA\n90,large\n0,NA") == read(tmp_path)


def test_encodings(tmp_path):
    for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"):
        assert read(tmp_path, encoding) == read(tmp_path)
    with pytest.warns(UserWarning, match="Windows-1252"):
        assert read(tmp_path, "cp1252") == read(tmp_path)
    bins = CLEAN["bins"].replace("Zürich", "Москва")
    with pytest.raises(InputError, match=r"bins.csv, line 3: .*--encoding"):
        read(tmp_path, "cp1251", bins=bins)
    assert read(tmp_path, "cp1251", {"encoding": "cp1251"}, bins=bins) == read(tmp_path, bins=bins)


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%d %H:%M:%S",
        "%Y-%m-%dT%H:%M:%S.%fZ",
        "%Y-%m-%d %H:%M:%S UTC",
        "%Y/%m/%d %H:%M:%S",
        "%d.%m.%Y %H:%M:%S",
        "%m/%d/%Y %I:%M:%S %p",
        "%m/%d/%y, %H:%M:%S",
        "%d-%b-%y %H:%M:%S",
        "%a, %d %b %Y %H:%M:%S %z",
        "%a %b %d %H:%M:%S %Y",
        "%B %d, %Y at %I:%M:%S%p",
        "%d/%b/%Y:%H:%M:%S %z",
    ],
)
def test_timestamps_become_seconds_since_the_first(tmp_path, spelling):
    start = datetime(2024, 1, 31, 12, tzinfo=UTC)
    stamps = [(start + timedelta(seconds=s)).strftime(spelling) for s in (0, 90, 46800)]
    assert read(tmp_path, arrivals=log(*stamps)).log.times.tolist() == [0, 90, 46800]


def test_zones(tmp_path):
    moment = datetime(2024, 3, 31, tzinfo=UTC)
    later = (moment + timedelta(hours=1)).astimezone(timezone(-timedelta(hours=5, minutes=30)))
    for spelled in (later.isoformat(), later.strftime("%d %b %Y %H:%M %z")):
        assert read(tmp_path, arrivals=log(moment, spelled)).log.times.tolist() == [0, 3600]
    across_the_change = log("2024-03-31 01:00", "2024-03-31 04:00")
    berlin = read(tmp_path, options={"timezone": "Europe/Berlin"}, arrivals=across_the_change)
    assert berlin.log.times.tolist() == [0, 7200]


def test_options_settle_what_is_ambiguous(tmp_path):
    days = log("01/02/2024", "01/03/2024")
    assert read(tmp_path, options={"date_order": "dmy"}, arrivals=days).log.times[1] == 29 * 86400
    assert read(tmp_path, options={"date_order": "mdy"}, arrivals=days).log.times[1] == 86400
    files = {
        "bins": "bin;cores\na;1,234\n",
        "types": "type;reward;cores;rate\nx;1;1;1",
        "arrivals": None,
    }
    assert read(tmp_path, options={"decimal": ","}, **files).capacities.item() == 1.234
    assert read(tmp_path, options={"decimal": "."}, **files).capacities.item() == 1234


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"bins": 'bin,cores,memory\na,1,"1,234"'},
            r"bins.csv, line 2, column 'memory'.*--decimal",
        ),
        ({"bins": "bin;cores;memory\na;1;1.234"}, r"line 2, column 'memory'.*--decimal"),
        ({"bins": "bin,cores,memory\na,1,1,5"}, "line 2, column 4: the row has more cells"),
        ({"bins": "bin,cores,memory\na,1,1\n\na,2,2"}, "line 4, column 'bin'.*duplicate of line 2"),
        ({"bins": "bin,cores,memory\na,1"}, "line 2, column 'memory': the cell is empty"),
        ({"bins": "bin,cores,memory\na,-1,1"}, "line 2, column 'cores'.*negative"),
        ({"bins": "bin,cores,memory\na,nan,1"}, "line 2, column 'cores': expected a number"),
        ({"bins": "bin,cores,Cores\na,1,1"}, "line 1, column 'Cores'.*twice"),
        ({"bins": "server,cores\na,1"}, "line 1: expected a header with the column bin"),
        ({"bins": "bin,cores,memory\n"}, "line 2: expected a row"),
        ({"bins": CLEAN["bins"] + "Total,12,2001.5"}, "line 4, column 'bin'.*row of sums"),
        ({"bins": None}, "has no bins.csv"),
        ({"types": "type,reward,cores,memry\nNA,1,1,1"}, "column 'memry'.*Did you mean 'memory'"),
        ({"types": "type,reward,cores\nNA,1,1"}, "expected a column 'memory'"),
        ({"edges": "bin,type,reward\n7,NA,1"}, "edges.csv, line 2, column 'bin': unknown bin '7'"),
        ({"edges": "bin,type,reward\n007,NA,1\n007,NA,2"}, "line 3.*duplicate of line 2"),
        ({"arrivals": None}, "gives no rates"),
        ({"arrivals": "time,type\n0,NA\n1,lagre"}, "line 3, column 'type'.*Did you mean 'large'"),
        ({"arrivals": log("01/02/2024", "01/03/2024")}, "line 2, column 'time'.*--date-order"),
        ({"arrivals": log("13/02/2024", "02/14/2024")}, "line 3, column 'time'.*no date"),
        ({"arrivals": log("2024-01-01 10:00Z", "2024-01-01 11:00")}, "line 3.*--timezone"),
        ({"arrivals": log("2024-01-01 10:00 CST", "2024-01-02")}, "line 2.*offset"),
        ({"arrivals": log("2024-01-01", "5")}, "line 3.*expected a timestamp"),
    ],
)
def test_an_error_names_the_file_the_line_the_column_and_the_mend(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, **changes)


def test_a_written_folder_reads_back_equal(tmp_path):
    for index, instance in enumerate([load_instance(EXAMPLE), *map(random_instance, range(20))]):
        save_instance(instance, tmp_path / str(index))
        assert load_instance(tmp_path / str(index)) == instance


@given(
    st.lists(st.text(st.characters(codec="utf-8"), min_size=1), min_size=2, max_size=2, unique=True)
)
def test_any_names_survive_writing(tmp_path_factory, names):
    arrays = np.ones((2, 2)), np.ones((2, 2, 1)), np.ones((2, 1)), np.ones(2)
    instance = Instance(*arrays, bin_names=names, type_names=names, resource_names=["=CPU; x"])
    save_instance(instance, folder := tmp_path_factory.mktemp("names"))
    assert load_instance(folder) == instance
    assert (folder / "bins.csv").read_text("utf-8-sig").startswith("bin,'=CPU")


def test_writing_replaces_nothing(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(InputError, match="not an empty folder"):
        save_instance(random_instance(0), tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["notes.txt"]


@needs_data
def test_azure():
    instance = load_instance(DATA / "azure")
    assert (instance.n_bins, instance.n_types, instance.dim, len(instance.log)) == (
        10,
        16,
        2,
        70239,
    )
    assert instance.rewards[0, 14] == 1.008
