"""The quick reader gives just what the careful one does, or leaves the file to it."""

import csv
import random

import numpy as np
import pandas as pd
import pytest

import mscm
from mscm.errors import collect_warnings
from mscm.files import clean, clean_columns, formats

KINDS = [
    ["0", "1", "17", "999999999999999"],
    ["-3", "+4", "-0", "12", "5.0"],
    ["0.1", "-2.50", "1e-7", "2.E+3", ".5", "7.", "0.30000000000000004", "9007199254740993.0", "4.9e-324", "00.5"],
    ["1e400", "-1e-400", "inf", "-Infinity", "+Inf", "1", "-9007199254740993", "-007"],
    ["1,5", "\u22122,25", ",5", "1.234,5", "3"],
    ["1.234", "12.500", "7"],
    ["1,234", "12,500", "7"],
    ["1 234", "1'000", "12\xa0345.5", "1,234,567", "1\u202f000"],
    ["1-2", "1", "2e5", "-2e-1", "e", "1e5e", "--1", "-.", "1.2.3", "-.e1", "1e-", "1.e2", "-,5", "1,e1", "1e1.5"],
    ["007", "12", "1234567890123456"],
    ["2020-01-31", "31/01/2020", "2020-01-31 10:00:00"],
    ["yes", "No", "True", "a b", "Zoë", "Zoe\u0308", "日本", "#1", "a,b;c", 'say "hi"', "two\nlines", "a\n\nb"],
    ["", "NA", "."],
    [""],
]
AWKWARD = [
    *["", " ", "NA", " NA ", "n/a", "nan", "NULL", ".", "None", "NAN", "INF", "1_0", "0x1F", "١٢", "1e", "-", "1\n"],
    *["#N/A", " #REF!", "\xa0#N/A", "Total", "sum:", '="007"', '="', '=""', '="NA"', '=" 1"', "\xa01\u200b", "\t2"],
    *['"', '""', ' "a', 'b"', '\\"', "\\", "\uffff", "\x0b1", "\x1c", "\x85", "\u2028", "\ufeff1", "\r", "\x1a", "01"],
]
NAMES = ["id", "ID ", "age", "dose (mg)", "NA", "", " ", "1", "Größe", "x", "x", "a,b", '="n"']


def awkward_file(rng):
    separator, width, trouble = rng.choice(",,,;\t|"), rng.randint(1, 5), rng.choice([0, 0, 0.03, 0.1])
    quoting, space = rng.choice([0, 0, 0.3, 1]), " " * (rng.random() < 0.1)

    def written(cell):
        if rng.random() < trouble:
            cell = rng.choice(AWKWARD)
            if rng.random() < 0.5:
                return cell
        if rng.random() < quoting or any(mark in cell for mark in (separator, '"', "\n")):
            return '"' + cell.replace('"', '""') + '"' + rng.choice([" ", "x", '"']) * (rng.random() < trouble)
        return cell

    kinds = [rng.sample(kind, rng.randint(1, len(kind))) + [""] * rng.randint(0, 1) for kind in rng.choices(KINDS, k=9)]
    rows = [rng.choices(NAMES, k=width)]
    rows += [[rng.choice(kind) for kind in kinds[:width]] for _ in range(rng.choice([0, 1, 3, 3, 8, 8, 8]))]
    for _ in range(rng.choice([0, 0, 0, 1, 2])):
        blanks = [""] * (width - 1)
        odd = [
            [],
            [],
            ["A note"],
            ["", *blanks],
            ["NA", *blanks],
            ["A note", *blanks],
            [*blanks, "5"],
            [*rows[-1], "1"],
        ]
        rows.insert(
            rng.choice([0, len(rows), len(rows), rng.randrange(len(rows))]), rng.choice([*odd, ["Total"] * width])
        )
    ending = rng.choice(["\n", "\n", "\r\n", "\r", "\r\r\n"])
    text = ending.join((separator + space).join(map(written, row)) for row in rows) + ending * rng.randint(0, 2)
    text = rng.choice(["", "", "", "", "", "\ufeff", f"sep={separator}\n"]) + text
    return text.encode(rng.choice(["utf-8"] * 8 + ["utf-16", "cp1252"]), errors="replace")


def outcome(path, **options):
    with collect_warnings() as warned:
        try:
            return formats._read(path, **dict.fromkeys(["encoding", "decimal", "sheet", "id"]) | options), warned
        except mscm.DataError as error:
            return str(error), warned


def read_both_ways(path, monkeypatch, **options):
    """Check that they agree, and say whether the quick reader took the file."""
    taken = []
    monkeypatch.setattr(formats, "read_clean", lambda *given: taken.append(clean.read_clean(*given)) or taken[0])
    found, warned = outcome(path, **options)
    monkeypatch.setattr(formats, "read_clean", lambda *_: None)
    expected, expected_warnings = outcome(path, **options)
    content = repr(path.read_bytes()[:1000]) + str(options)
    assert (type(found), warned) == (type(expected), expected_warnings), content
    if isinstance(expected, str):
        assert found == expected, content
    else:
        pd.testing.assert_frame_equal(found, expected, check_exact=True, check_index_type=True, obj=content)
        assert repr(found.to_numpy().tolist()) == repr(expected.to_numpy().tolist()), content  # None, NaN and -0.0
    return bool(taken) and taken[0] is not None


def compare_awkward_files(path, monkeypatch, seed, count):
    rng, quick = random.Random(seed), 0
    for _ in range(count):
        path.write_bytes(awkward_file(rng))
        monkeypatch.setattr(clean, "BLOCK_BYTES", rng.choice([100, 2**20]))
        monkeypatch.setattr(clean_columns, "GLANCE", rng.choice([0, 8]))
        options = {"decimal": rng.choice([None, None, ".", ","]), "id": rng.choice([None, "id", "x"])}
        quick += read_both_ways(path, monkeypatch, **options)
    return quick


def test_awkward_files(tmp_path, monkeypatch):
    assert 30 < compare_awkward_files(tmp_path / "a.csv", monkeypatch, seed=1, count=150) < 100


def ordinary(size=400):
    rng = np.random.default_rng(1)
    table = {
        "id": np.arange(size),
        "code": [f"{k:05d}" for k in range(size)],
        "date": pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(900, size=size), "D"),
        "name": rng.choice(["Zoë", "O'Neil", 'the "boss"', "Smith, J.", "two\nlines", None], size),
        "any": rng.normal(size=size) * 10.0 ** rng.integers(-300, 300, size),
        "dose": np.where(rng.random(size) < 0.3, np.nan, rng.uniform(1, 9, size).round(3)),
        "blank": None,
        "flag": rng.random(size) < 0.5,
    }
    return pd.DataFrame(table)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"index": True, "quoting": csv.QUOTE_NONNUMERIC, "na_rep": "NA"},
        {"sep": ";", "decimal": ",", "encoding": "cp1252", "lineterminator": "\r\n"},
        {"sep": "\t", "encoding": "utf-16", "quoting": csv.QUOTE_ALL},
        {"encoding": "utf-8-sig", "lineterminator": ",\n"},
    ],
    ids=str,
)
def test_ordinary_files_take_the_quick_way(tmp_path, monkeypatch, options):
    path = tmp_path / "a.csv"
    if options.get("lineterminator") == ",\n":  # as a spreadsheet saves an empty last column and empty last rows
        ordinary().reindex(range(405)).assign(**{"": None}).to_csv(path, index=False, encoding=options["encoding"])
    else:
        ordinary().to_csv(path, **{"index": False} | options)
    assert read_both_ways(path, monkeypatch, id="id")


@pytest.mark.parametrize(
    "last",
    ["007,1,", "x,1,", "1,#N/A,", '1,"1,5",', "1,2,late", '1,2,"', '1, "2,3"', "Total,2,", "1,2", "\n1,,", "long"],
)
def test_one_odd_row_far_down(tmp_path, monkeypatch, last):
    path, last = tmp_path / "a.csv", last.replace("long", f"1,{'x' * 140_000},")
    path.write_text("id,x,\n" + "".join(f"{k},{k}.5,\n" for k in range(300)) + last)
    read_both_ways(path, monkeypatch)
