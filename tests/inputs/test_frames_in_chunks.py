"""Data frames that follow each other are read as their rows."""

import io
import weakref

import pandas
import polars
import pyarrow
import pytest
from reading_harness import read, refusal

WHOLE = pandas.DataFrame({"id": ["a", "b", "c"], "amount": [10, 20, 30]})
TEMPLATE = "?id owes ?amount"
JSON_LINES = WHOLE.to_json(orient="records", lines=True)


@pytest.mark.parametrize(
    "chunks",
    [
        lambda: [WHOLE[:0], WHOLE[:1], WHOLE[1:]],
        lambda: pandas.read_csv(io.StringIO(WHOLE.to_csv(index=False)), chunksize=2),
        lambda: pandas.read_json(io.StringIO(JSON_LINES), lines=True, chunksize=2),
        lambda: polars.from_pandas(WHOLE).iter_slices(2),
        lambda: pyarrow.table(WHOLE).to_batches(2),
        lambda: (WHOLE[:1], polars.from_pandas(WHOLE[1:2]), pyarrow.table(WHOLE[2:])),
        lambda: (row for _, row in WHOLE.iterrows()),
    ],
)
@pytest.mark.parametrize("template", [TEMPLATE, "?1 owes ?2"])
def test_chunks_are_their_rows(chunks, template):
    result = read(chunks(), template)
    assert result.facts == [("a", "owes", 10), ("b", "owes", 20), ("c", "owes", 30)]
    assert (result.counts, result.notices) == ((3, 0, 0), "")


def test_chunks_are_one_table():
    chunks = [WHOLE[:1], WHOLE[1:2][["amount", "id"]], WHOLE[2:][["id"]]]
    assert read(chunks, TEMPLATE).facts == [("a", "owes", 10), ("b", "owes", 20)]
    assert refusal([WHOLE, WHOLE.assign(amount=float("inf"))], TEMPLATE).startswith("rows:4:")
    dates = [pandas.DataFrame({"due": [text]}) for text in ("05/03/2024", "03/31/2024")]
    assert read(dates, "due ?due").facts == [("due", "2024-05-03"), ("due", "2024-03-31")]


def test_frames_and_rows_do_not_mix():
    assert "cannot hold a dict" in refusal([WHOLE, {"id": "d"}], TEMPLATE)
    assert "not DataFrame" in refusal([{"id": "d", "amount": 1}, WHOLE], TEMPLATE)
    assert "--as '?id amount ?amount'" in refusal([WHOLE])


def test_chunks_are_let_go():
    given = []

    def chunks():
        for _ in range(10):
            assert sum(each() is not None for each in given) <= 3
            given.append(weakref.ref(chunk := WHOLE.copy()))
            yield chunk

    assert read(chunks(), TEMPLATE).counts == (30, 0, 0)
