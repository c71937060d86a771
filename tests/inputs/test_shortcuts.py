"""The quick paths for sound frames give what Pandera and the full reader give."""

import random
from datetime import date

import polars as pl
import pytest

from crossdock_core import CrossdockError
from crossdock_core.inputs.checks import schema_errors
from crossdock_core.inputs.files import read
from crossdock_core.inputs.settings import Settings
from crossdock_core.inputs.tables import TABLES

NAN, INF = float("nan"), float("inf")
SOUND = {"text": ["A", "B", "C"], "boolean": [True, False], "date": [date(2026, 1, 5)]}
SOUND |= {"number": [0.5], "integer": [1.0, 7.0]}
SOUND_TEXTS = {"delivery_days": ["Mon-Fri"], "working_days": ["Mon-Fri"], "timezone": ["UTC"]}
ODD = {
    "text": [
        *("", " A", "A ", "A\t", "\xa0A", "A\u200b", "e\u0301", "é", "NY", "NULL", "\\N", "#N/A"),
        *('="A"', "1.2E+12", "2026-01-05 00:00:00", "Total", "Sub-total:", "Sum", "Dj", "Page 1"),
        *("Printed on Monday", "two words", "---", "item_id", "store_id", "name"),
    ],
    "number": [NAN, INF, -INF, -1.0, 0.0, 1e-7, 1.0, 1e10, 1e16],
    "integer": [NAN, INF, -1.0, 0.0, 2.5, 731.0, 2.0**31],
    "date": [date(2025, 1, 1), date(2027, 1, 1)],
    "boolean": [],
}


def nearly_sound(table, chance):
    """Return a few sound rows of the table, in which up to two cells are odd or empty."""
    height = chance.randint(1, 3)
    columns = {
        name: chance.choices(SOUND_TEXTS.get(name, SOUND[kind]), k=height)
        for name, kind in table.kinds.items()
    }
    for name in chance.sample(list(columns), chance.randint(0, 2)):
        odd = ODD[table.kinds[name]]
        is_empty = not odd or chance.random() < 0.25
        columns[name][chance.randrange(height)] = None if is_empty else chance.choice(odd)
    if table.one_of and chance.random() < 0.1:
        columns |= {name: [None] * height for name in table.one_of}
    return pl.DataFrame(columns, table.dtypes)


@pytest.mark.parametrize("name", TABLES)
def test_the_screen_accepts_just_what_pandera_accepts(name):
    table, chance, verdicts = TABLES[name], random.Random(name), set()
    for _ in range(30):
        rows = nearly_sound(table, chance)
        is_sound = not schema_errors(rows, table.schema_without_key)
        assert table.surely_accepts(rows) == is_sound, rows
        verdicts.add(is_sound)
    assert verdicts == {True, False}


@pytest.mark.parametrize("name", TABLES)
def test_a_typed_frame_is_read_as_the_full_reader_reads_it(name, monkeypatch):
    def outcome(frame):
        try:
            files = read.read_frames({name: frame}, Settings())
        except CrossdockError as error:
            return str(error)
        return repr((files.frames[name].schema, files.frames[name].rows(), files.notes))

    table, chance, frames = TABLES[name], random.Random(name), []
    for _ in range(40):
        rows = nearly_sound(table, chance).with_columns(remark=pl.lit(chance.choice(ODD["text"])))
        kept = [n for n in rows.columns if chance.random() < 0.9]
        rows = rows.select(chance.sample(kept, len(kept)))
        if chance.random() < 0.2:
            rows = rows.cast({pl.Float64: chance.choice([pl.Int64, pl.Float32])}, strict=False)
        frames.append(rows)
    quick = list(map(outcome, frames))
    monkeypatch.setattr(read, "already_typed", lambda *_: None)
    assert quick == list(map(outcome, frames))
