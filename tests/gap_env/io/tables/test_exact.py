"""The format that ``save_instance`` writes. ``tests/test_formats.py`` reads its stored samples."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gap_env import Arrivals, InputError, Instance, load_instance, save_instance
from tests.support import EXAMPLE, random_instance, varied


def two_by_two(**names):
    return Instance(np.ones((2, 2)), np.ones((2, 2, 1)), np.full((2, 1), 2.5), np.ones(2), **names)


def test_a_saved_folder_reads_back_equal(tmp_path):
    instances = [load_instance(EXAMPLE), *map(random_instance, range(20))]
    for index, instance in enumerate(instances):
        save_instance(instance, tmp_path / str(index))
        assert load_instance(tmp_path / str(index)) == instance


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(8))
def test_seasons_and_stays_read_back_equal(tmp_path, seed):
    plain = random_instance(seed)
    rng = np.random.default_rng(seed)
    is_even = seed % 2 == 0
    instance = varied(
        plain,
        profile=rng.random((5, plain.n_types)),
        slotted=is_even,
        durations=rng.choice([0.1, 7, np.inf], plain.n_types),
        billing="item" if is_even else "time",
        stays="exponential" if seed < 4 else "fixed",
        bursts=1 if is_even else 2,
        horizon=3,
        # These times look like Excel's dates, which must cause no warning here.
        log=Arrivals([45_730, 45_731], [0, 0], [np.inf, 1 / 3]),
    )
    save_instance(instance, tmp_path / "saved")
    assert load_instance(tmp_path / "saved") == instance


ANY_NAME = st.text(st.characters(codec="utf-8"), min_size=1)


@pytest.mark.slow
@given(st.lists(ANY_NAME, min_size=2, max_size=2, unique=True))
def test_any_names_read_back_equal_and_formulas_are_escaped(tmp_path_factory, names):
    instance = two_by_two(bin_names=names, type_names=names, resource_names=["=CPU; x"])
    folder = tmp_path_factory.mktemp("names")
    save_instance(instance, folder)
    assert load_instance(folder) == instance
    assert (folder / "bins.csv").read_text("utf-8-sig").startswith("bin,'=CPU")


@pytest.mark.filterwarnings("error")
def test_names_that_the_importer_would_tidy_or_refuse_are_taken_verbatim(tmp_path):
    instance = two_by_two(
        bin_names=[" u\u0308 ", "Total"],
        type_names=["1\n2,3,4", "rack sum"],
        resource_names=["Notes"],
    )
    save_instance(instance, tmp_path)
    assert load_instance(tmp_path) == instance


def test_a_folder_that_a_spreadsheet_saved_again_reads_back_equal(tmp_path):
    instance = two_by_two(bin_names=["Zürich", "Total"], resource_names=["CPU"])
    save_instance(instance, tmp_path)
    for path in tmp_path.glob("*.csv"):
        text = path.read_text("utf-8-sig")
        with_decimal_commas = text.replace(",", ";").replace(".", ",")
        path.write_text("sep=;\n" + with_decimal_commas, "utf-16")
    assert load_instance(tmp_path) == instance


def test_saving_refuses_a_folder_that_is_not_empty(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(InputError, match="not an empty folder"):
        save_instance(random_instance(0), tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["notes.txt"]
