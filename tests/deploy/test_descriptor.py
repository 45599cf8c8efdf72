import json
import shlex
from pathlib import Path

import pytest
from boutiques.localExec import LocalExecutor
from boutiques.validator import validate_descriptor

from bidsapp.cli.parser import build_parser
from deploy.descriptor import describe

FILE = Path(__file__).parents[2] / "boutiques.json"


def test_the_shipped_descriptor_is_current():
    assert json.loads(FILE.read_text()) == describe(), "run `make boutiques`"


@pytest.mark.parametrize("image", [None, "boldyn:latest"])
def test_it_is_valid(image):
    validate_descriptor(describe(image))


def test_an_invocation_reaches_the_parser_unchanged(tmp_path):
    invocation = {
        "InputDataset": "/my study",
        "OutputLocation": "/out",
        "AnalysisLevel": "participant",
        "SubjectLabel": ["01", "02"],
        "Contrast": ["a=left hand", "b=face,cat:house"],
        "Lag": [0, 1],
        "HighPass": 0.005,
        "NoReport": True,
        "Overwrite": False,
    }
    files = {"descriptor.json": describe(), "invocation.json": invocation}
    for name, content in files.items():
        (tmp_path / name).write_text(json.dumps(content))
    options = {"skipDataCollect": True, "sandbox": False, "debug": False}
    executor = LocalExecutor(*(str(tmp_path / name) for name in files), options)
    program, *words = shlex.split(executor.cmd_line[0])

    parsed = build_parser().parse_args(words)
    assert (program, parsed.bids_dir) == ("boldyn", Path("/my study"))
    assert parsed.participant_label == invocation["SubjectLabel"]
    assert parsed.contrasts == invocation["Contrast"]
    assert (parsed.lag, parsed.high_pass, parsed.fdr) == ([0, 1], 0.005, None)
    assert (parsed.no_report, parsed.overwrite) == (True, False)
