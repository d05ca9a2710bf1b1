"""Synthetic files in the layouts of real exports, against the values in their table."""

import csv
from datetime import datetime
from pathlib import Path
from urllib.parse import parse_qs

import pytest

from app.series.grid import to_ms
from tests.series.reading import codes, read, refusal

FOLDER = Path(__file__).parent / "small_files"
LINES = (FOLDER / "expected.tsv").read_text(encoding="utf-8").splitlines()
CASES = {case["file"]: case for case in csv.DictReader(LINES, delimiter="\t")}


def attempt(outcome, name, **options):
    case = CASES[name]
    content = (FOLDER / name).read_bytes()
    return outcome(content, case["kind"], zone=case["timezone"], currency=case["currency"], **options)


@pytest.mark.parametrize("name", CASES)
def test_a_file_gives_its_expected_values(name):
    case = CASES[name]
    query = parse_qs(case["options"].replace("+", "%2B"))
    intake = attempt(
        read, name, **{key: texts if key == "where" else texts[0] for key, texts in query.items()}
    )
    samples = intake.samples
    assert len(samples) == int(case["points"])
    for index, end in ((0, "first"), (-1, "last")):
        assert samples.time[index] == to_ms(datetime.fromisoformat(case[f"{end}_time"]))
        assert samples.value[index] == float(case[f"{end}_value"])
    assert intake.report.rejected == name.startswith("log-")


def test_without_its_option_a_file_says_what_is_in_doubt():
    assert attempt(refusal, "half-day-of-half-hours.csv").code == "ambiguous_step"
    assert "timezone_assumed" in codes(attempt(read, "market-time-without-summer.csv"), but=())
    four_hours = attempt(read, "e-format-four-hours.txt")
    assert f"{four_hours.report.start:%H:%M}" == "17:00"
    assert {"step_assumed", "label_assumed"} <= set(codes(four_hours))
