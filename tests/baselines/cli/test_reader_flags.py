"""The flags that say how to read a file reach the reader from every command."""

import json

import pytest
import typer.main

from baselines import cli
from baselines.cli.reader_flags import READER_FLAGS
from gap_env.io.tables.importer.options import OPTION_NAMES
from tests.support import in_process


def test_every_option_for_tables_is_a_flag_of_every_command_that_reads_files():
    assert set(OPTION_NAMES) <= set(READER_FLAGS)
    for command in typer.main.get_command(cli.app).commands.values():
        names = {parameter.name for parameter in command.params}
        assert "encoding" not in names or set(OPTION_NAMES) <= names


@pytest.mark.filterwarnings("default")
def test_a_backtest_of_an_untidy_log_counts_the_items_served(tmp_path, capfd):
    # The second item finds the place taken. The third is cancelled, and the fourth is garbled.
    (tmp_path / "log.csv").write_text("time,end\n0,10\n5,8\n11,\n20,19\n30,31\n40,41\n")
    flags = "--capacity 1 --unit-demand --unit-reward --skip-bad-rows --missing-end drop"
    words = ["backtest", tmp_path / "log.csv", *flags.split(), "--policies", "greedy", "--json"]
    code, out, said = in_process(cli.main, capfd, *words)
    assert code == 0, said
    assert json.loads(out)["rows"][0]["reward"] == 3
    assert "1 row ends before it starts" in said
    assert "1 row has no end" in said
