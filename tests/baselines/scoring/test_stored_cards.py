"""The stored rows of the score card, and its plot."""

import pytest

import baselines
from baselines.scoring import layout
from baselines.scoring.card import STORED_POLICIES, Card, stored_rows


@pytest.mark.slow
def test_the_stored_cards_agree_with_the_suite_and_with_what_is_proven():
    rows = {row.policy: row for row in stored_rows()}
    assert list(rows) == list(STORED_POLICIES)
    overall = baselines.compare(None, suite="standard-2", jobs=1).attrs["overall"]
    means = {score["policy"]: score["ratio"] for score in overall}
    for name, row in rows.items():
        if row.seeds > 1:  # The suite has the first seed alone.
            assert row.mean_low <= means[name] <= row.mean_high
        else:
            assert row.mean == (pytest.approx(means[name]) if name in means else None)
        assert row.worst_matching_high >= (row.proven_matching or 0)
    assert all(
        r.worst_matching_high - r.worst_matching < 0.035 for r in rows.values() if r.seeds == 1
    )
    assert rows["sam-max"].worst_high >= rows["sam-max"].proven > 0
    assert rows["guard"].proven == pytest.approx(rows["sam-max"].proven / 2)


def test_the_plot_draws_each_figure_and_sets_the_users_policy_apart():
    greedy, *_, ppo = sorted(
        (row for row in stored_rows() if row.mean and row.worst), key=lambda row: row.mean
    )
    figure = layout.figure(Card([greedy._replace(policy="$mine", stored=False), ppo]))
    for axes, name in zip(figure.axes, ("mean", "worst", "worst_matching"), strict=True):
        mine, stored = axes.patches
        assert (mine.get_width(), stored.get_width()) == (getattr(greedy, name), getattr(ppo, name))
        assert mine.get_facecolor() != stored.get_facecolor()
    assert figure.axes[0].get_yticklabels()[0].get_text() == r"\$mine"


def test_an_oracle_is_marked_and_explained():
    card = Card([stored_rows()[0]._replace(policy="told", oracle=True, stored=False)])
    assert layout.terminal_table(card).rows[0][0] == "told (oracle)"
    assert any(note.startswith("An oracle is told") for note in layout.notes(card))
