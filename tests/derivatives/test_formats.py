import csv
import json
import zlib

import nibabel
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bidsapp.core.errors import DataError
from bidsapp.core.names import split_name
from bidsapp.derivatives.formats import StoredTable, encode_json, encode_table, read_json
from bidsapp.derivatives.names import file_name, source_entities
from bidsapp.derivatives.writer import Writer

names = st.text("ab'=+-@ \t\n\"é,", min_size=1, max_size=6)
labels = st.text("abXY019+", min_size=1, max_size=5)


@given(st.lists(names, min_size=1, max_size=4))
def test_names_come_back_as_written_and_never_start_a_formula(tmp_path_factory, nodes):
    path = tmp_path_factory.getbasetemp() / "names.tsv"
    path.write_bytes(encode_table(["target", *nodes], [nodes] * (1 + len(nodes))))
    table = StoredTable(path)
    assert table.text(0) == list(table.columns[1:]) == nodes

    with path.open(encoding="utf-8", newline="") as stream:
        cells = [cell for row in csv.reader(stream, delimiter="\t") for cell in row]
    assert not any(cell.lstrip().startswith(tuple("=+-@")) for cell in cells)


def test_numbers_are_plain_and_missing_values_are_na():
    columns = [np.array([-1.5, np.nan, 1e-300]), np.array([True, False, True]), [None, 2, np.inf]]
    assert encode_table("abc", columns) == b"a\tb\tc\n-1.5\t1\tn/a\nn/a\t0\t2\n1e-300\t1\tn/a\n"


def test_json_is_strict_and_keeps_text_that_looks_like_a_list():
    content = {"a": np.array([1.0, np.nan]), "b": "[\n1, 2]", "c": (np.int64(1), 2)}
    assert json.loads(encode_json(content)) == {"a": [1.0, None], "b": "[\n1, 2]", "c": [1, 2]}


def test_a_later_format_is_refused(tmp_path):
    (tmp_path / "a.json").write_text('{"FormatVersion": 99}')
    with pytest.raises(DataError, match="Upgrade boldyn"):
        read_json(tmp_path / "a.json")


@given(
    st.fixed_dictionaries(
        {"sub": labels}, optional=dict.fromkeys(["ses", "task", "run", "space", "res"], labels)
    ),
    st.sampled_from(["atlas-a_dseg.tsv", "stat-snr_statmap.nii.gz", "volumes.tsv"]),
)
def test_a_name_gives_back_its_source(source, ending):
    entities, suffix, extension = split_name(file_name(source, ending))
    assert source_entities(entities) == source
    assert ending.endswith(suffix + extension)


def test_nothing_shows_before_commit_and_nothing_stays_without_one(tmp_path):
    with Writer(tmp_path, {"sub": "1"}, {}) as out:
        out.table("volumes.tsv", {"a": [1]}, {})
        assert not list(tmp_path.glob("sub-*"))
    assert not list(tmp_path.iterdir())

    with Writer(tmp_path, {"sub": "1"}, {"Units": "s"}) as out:
        out.table("volumes.tsv", {"a": [1]}, {})
        out.warn("late")
        out.commit()
    assert {path.name for path in tmp_path.iterdir()} == {"sub-1_volumes.tsv", "sub-1_volumes.json"}
    assert read_json(tmp_path / "sub-1_volumes.json")["Warnings"] == ["late"]


def test_names_that_look_missing_or_numeric_stay_text(tmp_path):
    nodes = ["NA", "007", "nan", "1e3", "True", "NA"]
    path = tmp_path / "names.tsv"
    path.write_bytes(encode_table(["target", *nodes], [nodes, *np.eye(6)]))
    table = StoredTable(path)
    assert table.text(0) == list(table.columns[1:]) == nodes
    assert (table.values(first=1) == np.eye(6)).all()


@pytest.mark.parametrize(
    "content", ["", "a\tb\n1\t2", "a\tb\n1\n3\t4\n", "a\tb\n1\t2\t3\n", "a\tb\nx\t2\n", "b\n1\n"]
)
def test_a_broken_table_is_reported_as_damaged(tmp_path, content):
    (path := tmp_path / "broken.tsv").write_text(content)
    with pytest.raises(DataError, match=r"broken\.tsv is damaged"):
        StoredTable(path).numbers("a")


def test_an_image_is_packed_by_zlib_without_name_or_date(tmp_path):
    # isal's bytes vary too rarely for repeats to show it, so the bytes themselves are checked.
    values = np.random.default_rng(0).random((8, 8, 8), np.float32).round(1)
    image = nibabel.Nifti1Image(values, np.eye(4))
    with Writer(tmp_path, {"sub": "1"}, {}) as out:
        out.image("statmap.nii.gz", image, {})
        out.commit()
    stored = (tmp_path / "sub-1_statmap.nii.gz").read_bytes()
    assert stored[3:8] == bytes(5)
    assert stored[10:-8] == zlib.compress(image.to_bytes(), level=1, wbits=-15)
