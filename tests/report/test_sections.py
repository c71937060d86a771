import polars as pl
import pytest

from crossdock_core.report.sections import Section


@pytest.mark.parametrize(("most", "rest"), [(10, 43), (50, 3), (400, 0)])
def test_a_section_prints_as_many_rows_as_asked_and_counts_the_rest(capsys, most, rest):
    weeks = pl.DataFrame({"week": range(53)})
    Section("A year", "Week by week.", weeks, {"Week": "week-{week}"}).show(most)
    text = capsys.readouterr().out
    assert text.count("week-") == 53 - rest
    assert (f"and {rest} more" in text) == bool(rest)
