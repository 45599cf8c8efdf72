"""Tables and JSON files as people save them."""

import codecs
import csv
import io
import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from bidsapp.core.errors import BoldynError, DataError, MissingInputError
from bidsapp.core.limits import MAX_TABLE_BYTES
from bidsapp.inputs.tables import reader as tables
from bidsapp.inputs.tables.participants import read_participants
from bidsapp.inputs.tables.reader import read_json, read_table
from tests.inputs.studies import (
    EVENTS,
    confounds_table,
    dataset,
    fmriprep_study,
    regions,
    series_study,
    signals,
    write,
)

ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("tables") / "table.tsv"


@st.composite
def saved_tables(draw):
    """Return onsets, durations, names and the bytes of a file that holds them."""
    n_rows = draw(st.integers(2, 8))

    def column(cells):
        return draw(st.lists(cells, min_size=n_rows, max_size=n_rows))

    numbers = st.floats(-1e6, 1e6) | st.just(np.nan)
    onsets, durations = [0.25, *column(numbers)[1:]], column(numbers)
    names = column(st.sampled_from(["go", "None", "célèbre", "a, b", "a; b", '5" disk', "1"]))
    separator, mark = draw(st.sampled_from(["\t.", "\t,", ";.", ";,", ",.", ",,"]))
    style = draw(st.sampled_from([str, str.upper, str.title, " {} ".format]))
    rows = [[style(name) for name in ("onset", "duration", "trial_type")]]
    for *values, name in zip(onsets, durations, names, strict=True):
        rows.append([*(repr(v).replace(".", mark).replace("nan", "n/a") for v in values), name])
    rows.insert(draw(st.integers(0, len(rows))), draw(st.sampled_from([[], [""] * 3])))
    rows[:0] = draw(st.sampled_from([[], [["Study 3"]], [["Exported 2024, by lab", "", ""]]]))
    text = io.StringIO()
    csv.writer(
        text,
        delimiter=separator,
        lineterminator=draw(st.sampled_from(["\n", "\r\n", "\r"])),
        quoting=draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])),
    ).writerows(rows)
    return onsets, durations, names, text.getvalue().encode(draw(st.sampled_from(ENCODINGS)))


@pytest.mark.parametrize("required", [(), ("onset", "duration")])
@given(saved_tables())
def test_a_table_reads_the_same_however_it_was_saved(path, required, saved):
    onsets, durations, names, content = saved
    table = read_table(write(path, content), required=required)
    assert_array_equal(table.numbers("onset"), onsets)
    assert_array_equal(table.numbers("duration"), durations)
    assert table.text("trial_type") == names


@given(st.binary() | st.text('a1.,;\t\n\r" -e', max_size=40).map(str.encode))
def test_any_bytes_give_a_table_or_a_message(path, content):
    try:
        table = read_table(write(path, content))
        lengths = {
            len(read(name)) for name in table.columns for read in (table.text, table.numbers)
        }
    except BoldynError as error:
        lengths, table = {str(error)[: len(str(path))]}, None
    assert lengths == {str(path) if table is None else len(table)}


@given(st.lists(st.integers(1000, 999_999), min_size=1), st.sampled_from(",. '"))
def test_thousands_separators_are_never_taken_for_decimal_marks(path, values, mark):
    other = "0,5" if mark == "." else "0.5"
    rows = [f"{value:,}".replace(",", mark) + f"\t{other}\n" for value in values]
    with pytest.raises(DataError, match=r"line 2.*thousands"):
        read_table(write(path, "onset\tduration\n" + "".join(rows))).numbers("onset")


def test_three_decimals_after_a_comma_need_other_evidence(path):
    assert read_table(write(path, "a;b\n20,001;2,000\n")).numbers("a") == [20.001]
    assert read_table(write(path, "a\tb\n20,001\t2,5\n")).numbers("a") == [20.001]
    with pytest.raises(DataError, match="decimal comma or a thousands separator"):
        read_table(write(path, "a\tb\n20,001\t2,000\n")).numbers("a")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,b\n1,5,2,5\n", "line 2: 4 values for the 2 columns"),
        ("a\tb\n1\t2\n3\n", "line 3: 1 values for the 2 columns"),
        ("a\tb\n1.5\t2\n2,5\t2\n", "a comma where other rows have a point"),
        ("a\tb\n1_000\t2\n", "is not a number"),
        ("a\tb\n1e999\t2\n", "too large"),
        ("a\tb\n#DIV/0!\t2\n", "is not a number"),
        ("a\tb\ta\n1\t2\t3\n", "2 columns called 'a'"),
        ("a\tb\n1\t2\0\n", "NUL byte"),
        (b"PK\x03\x04...", "spreadsheet workbook"),
        (codecs.BOM_UTF16_LE + b"a\0b", "damaged at byte"),
        ("/annex/objects/MD5E-s1--0.tsv\n", "datalad get"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_cause(path, content, message):
    with pytest.raises(BoldynError, match=message):
        read_table(write(path, content), required=["a", "b"]).numbers("a")


def test_an_unknown_code_page_matters_only_where_it_is_used(path):
    table = read_table(write(path, b"onset\tname\n1.5\t" + "лишний".encode("cp1251")))
    assert table.numbers("onset") == [1.5]
    with pytest.raises(DataError, match="legacy code page"):
        table.text("name")
    with pytest.raises(DataError, match="legacy code page"):
        read_json(write(path, '{"TaskName": "商表品"}'.encode("cp932")))


def test_names_that_look_alike_are_alike(path):
    table = read_table(write(path, "name\nle\u00a0cafe\u0301\n\u200ble café\n"))
    assert table.text("name") == ["le café"] * 2


def test_an_unfetched_link_says_how_to_fetch_it(tmp_path):
    (link := tmp_path / "events.tsv").symlink_to(".git/annex/objects/absent")
    with pytest.raises(MissingInputError, match="datalad get"):
        read_table(link)


def test_a_table_past_a_limit_is_refused_before_it_is_split(tmp_path, monkeypatch):
    monkeypatch.setattr(tables, "split_cells", None)
    with (huge := tmp_path / "huge.tsv").open("wb") as file:
        file.truncate(MAX_TABLE_BYTES + 1)
    with pytest.raises(DataError, match="bytes, and boldyn accepts at most"):
        read_table(huge)
    for content, what in (("1\n" * 1_000_001, "lines"), ("\t" * 25_000_001 + "1", "cells")):
        with pytest.raises(DataError, match=f"{what}, and boldyn accepts at most"):
            read_table(write(huge, content))


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_json_in_any_encoding(path, encoding):
    content = {"RepetitionTime": 2.5, "TaskName": "célèbre"}
    text = json.dumps(content, indent=1, ensure_ascii=False).replace("\n", "\r\n")
    assert read_json(write(path, text.encode(encoding))) == content


def test_participants_as_a_spreadsheet_leaves_them(bids):
    text = "Study 3;\r\nParticipant ID ;Age\r\nSub-01;23,5\r\n;\r\n7;n/a\r\nsub-8;40\r\n"
    write(dataset(bids) / "participants.tsv", text.encode("utf-16"))
    participants = read_participants(dataset(bids / "derivatives/prep", pipeline="fMRIPrep"))
    rows = [participants.row_of(label) for label in ("01", "007", "8", "08", "1")]
    assert rows == [0, 1, 2, None, None]
    assert_array_equal(participants.table.numbers("age"), [23.5, np.nan, 40])
    write(bids / "participants.tsv", "participant_id\nsub-01\n01\n")
    assert read_participants(bids).repeats == {1: 0}


def as_spreadsheet(path, *, encoding, recase):
    """Save a file again with a title, semicolons, decimal commas, CRLF and a blank line."""
    text = path.read_text()
    if path.suffix == ".tsv":
        header, body = text.replace("\t", ";").split("\n", 1)
        text = f"Exported data\n\n {recase(header)} \n{body.replace('.', ',')}\n"
    write(path, text.replace("\n", "\r\n").encode(encoding))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("kind", ["images", "series"])
def test_the_command_gives_the_clean_files_result(boldyn, bids, tmp_path, kind, encoding):
    options, files = (), []
    if kind == "series":
        series_study(bids, regions(signals()))
    else:
        fmriprep_study(bids, "sub-01_task-t", confounds=confounds_table())
        write(bids / "task-t_events.tsv", EVENTS)
        names = "index\tname\n1\tV1\n2\tLeft V5\n3\tPrécuneus\n"
        options, files = boldyn.atlas, [write(tmp_path / "atlas-A_dseg.tsv", names)]
    clean = boldyn(bids, *options).table("tvvar*edgestats.tsv")
    for file in [*files, *bids.rglob("*.tsv"), *bids.rglob("*.json")]:
        as_spreadsheet(
            file, encoding=encoding, recase=str if "atlas-A_t" in file.name else str.upper
        )
    pd.testing.assert_frame_equal(boldyn(bids, *options).table("tvvar*edgestats.tsv"), clean)
    assert set(clean["source"]) == {"V1", "Left V5", "Précuneus"}
    assert clean["p"].notna().all()
