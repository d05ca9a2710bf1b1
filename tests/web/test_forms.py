import io
import re
from datetime import UTC, datetime
from typing import Any, Literal, get_args

import pytest
from pydantic import Field
from starlette.datastructures import FormData, UploadFile

from app.engines.station.config import Station
from app.engines.station.reserves import Preset
from app.engines.station.synthetic import synthetic_station
from app.engines.studies.registry import STUDIES
from app.errors import InvalidInput
from app.schema import Moment, Schema, parse_data
from app.web.forms import Form
from tests.support.forms import inputs_of

STATION = Form(Station)


def submit(form, values, changes=None):
    sent = inputs_of(form.filled(values).html()) | (changes or {})
    pairs = [(name, one) for name, v in sent.items() for one in (v if isinstance(v, list) else [v])]
    return form.submitted(FormData(pairs))


def refused(model, values, changes):
    draft = submit(Form(model), values, changes)
    with pytest.raises(InvalidInput) as error:
        parse_data(model, draft.read())
    draft.refuse(error.value)
    return draft


def station_with(**fields):
    return Station.model_validate(synthetic_station().model_dump() | fields)


@pytest.mark.parametrize("kind", STUDIES)
def test_every_example_comes_back_from_its_form_unchanged(kind):
    study = STUDIES[kind]
    example = study.example()
    assert parse_data(study.case_type, submit(Form(study.case_type, files={}), example).read()) == example


@pytest.mark.parametrize(
    "fields",
    [
        {},
        {"renewable": None, "pfr": None, "tariff": [], "end_of_day_soc": None, "name": '<b>"A" & B</b>'},
        {"reserves": [{"name": preset, "preset": preset} for preset in get_args(Preset)]},
        {"reserves": [{"name": "dc", "preset": "gb-dc-low", "energy_settled": True, "block_start": "00:00"}]},
    ],
)
def test_a_station_comes_back_from_its_form_unchanged(fields):
    station = station_with(**fields)
    assert parse_data(Station, submit(STATION, station).read()) == station


def test_another_preset_replaces_what_the_first_gave_and_keeps_what_was_typed():
    station = station_with(reserves=[{"name": "r", "preset": "gb-dc-low", "gate": "09:15"}])
    changed = parse_data(Station, submit(STATION, station, {"reserves.0.preset": "nordic-fcr-n"}).read())
    assert changed == station_with(reserves=[{"name": "r", "preset": "nordic-fcr-n", "gate": "09:15"}])


def test_a_reserve_with_only_a_name_gives_one_fault_beside_its_preset():
    draft = refused(Station, station_with(), {"reserves": ["0"], "reserves.0.name": "fcr"})
    assert list(draft.faults) == ["reserves.0.preset"]


class Tree(Schema):
    children: list["Tree"] = Field(default=[])


class Odd(Schema):
    level: float | list[float] = 1.0
    cap: float | None = 5.0
    steps: list[float] = Field(default_factory=lambda: [1.0, 2.0])
    gaps: list[float | None] | None = None
    fixed: list[bool | None] | None = None
    flag: bool | None = None
    state: bool | list[bool | None] | None = None
    pick: Literal["a", "b"] | list[str] | None = None
    order: list[Literal["a", "b", "c"]] = Field(default=["a", "b"])
    outages: Literal["all"] | list[str] = Field(default=[])
    shares: dict[str, float] = Field(default={})
    start: Moment | None = None
    tree: Tree | None = None
    trees: list[Tree] = Field(default=[])
    anything: Any = None


@pytest.mark.parametrize(
    "fields",
    [
        {},
        {"level": [3.0], "cap": None, "steps": [], "order": [], "outages": "all"},
        {"level": [1e-7, -2.5, 0.1 + 0.2], "gaps": [None, 1.0, None], "fixed": [True, None, False]},
        {"flag": False, "state": False, "pick": "a"},
        {"flag": True, "state": [False], "pick": ["a"]},
        {"state": [None, True]},
        {"order": ["c", "a"], "outages": ["line 1", "a; b"], "shares": {"x.y": 0.0, "0": 2.0}},
        {"start": datetime(2025, 1, 1, 0, 0, 0, 500, tzinfo=UTC), "anything": {"a": [1]}},
        {"tree": {"children": [{"children": [{}]}]}},
        {"steps": [0.5] * 40_001, "trees": [{}] * 201},
    ],
)
def test_shapes_that_a_new_study_may_use_come_back_unchanged(fields):
    odd = Odd(**fields)
    assert parse_data(Odd, submit(Form(Odd), odd).read()) == odd


def test_an_empty_form_gives_the_defaults():
    assert parse_data(Odd, submit(Form(Odd), None).read()) == Odd()


@pytest.mark.parametrize("text", ["1 2.5 -3", "1, 2.5, −3", "1;2.5;-3;", "1\r\n2.5\r\n-3\r\n", "[1,2.5,-3]"])
def test_a_list_may_be_typed_or_pasted(text):
    assert submit(Form(Odd), None, {"steps": text}).read()["steps"] == [1, 2.5, -3]


@pytest.mark.parametrize("text", ["1 2,5 3", "1\r\n\r\n3", "1\t\t3", "1 nan", "1 2,500"])
def test_a_decimal_comma_or_an_empty_cell_never_shifts_a_list(text):
    faults = refused(Odd, None, {"steps": text, "level": text}).faults
    assert faults == dict.fromkeys(("level", "steps"), "Value 2: Must be a number, such as 1234.5.")


def test_every_fault_stands_beside_its_field_and_the_input_is_kept():
    typed = {"battery.soc_min": "10", "battery.power_mw": "<two>", "currency": "eur", "name": ""}
    draft = refused(Station, synthetic_station(), typed)
    assert draft.faults == {
        "name": "Fill this in.",
        "currency": "Must be three capital letters, such as CNY.",
        "battery.power_mw": "Must be a number, such as 1234.5.",
        "battery.soc_min": "Must be at most 1.",
    }
    assert ("battery.soc_min", "Battery / Lowest SOC", "Must be at most 1.") in draft.summary()
    assert {name: inputs_of(draft.html())[name][0] for name in typed} == typed
    assert "<two>" not in draft.html()


def test_a_rule_between_fields_calls_them_by_their_labels():
    assert refused(Station, synthetic_station(), {"pfr.droop_min": "90", "pfr.droop_max": "20"}).faults == {
        "pfr.droop_min": "“Lowest droop coefficient” 90 is above “Highest droop coefficient” 20."
    }


def test_a_fault_finds_its_row_after_others_were_removed():
    draft = refused(Station, synthetic_station(), {"tariff": ["3", "1"], "tariff.1.to": "25:00"})
    assert draft.faults == {"tariff.1.to": "Must be a time from 00:00 to 24:00."}
    assert inputs_of(draft.html())["tariff"] == ["3", "1"]


def test_a_fault_finds_its_field_within_a_union_and_a_map():
    grid, backtest = STUDIES["grid-dispatch"], STUDIES["backtest"]
    for study, name in ((grid, "units.2.cost.quadratic_cost.linear"), (backtest, "series.1.step_seconds")):
        assert list(refused(study.case_type, study.example(), {name: "x"}).faults) == [name]


def test_a_name_used_twice_in_a_map_is_refused():
    draft = refused(Odd, Odd(shares={"a": 1, "b": 2}), {"shares.1:key": "a"})
    assert draft.faults == {"shares.1": "Give each entry a name of its own."}


def test_two_files_of_one_name_stay_apart():
    chosen = {"steps:options.column": "Load"}
    for name, content in (("steps", b"1"), ("level", b"2")):
        chosen |= {
            f"{name}:from-file": "on",
            f"{name}:file": UploadFile(io.BytesIO(content), filename="a.csv"),
        }
    draft = submit(Form(Odd, files={}), None, chosen)
    data = draft.read()
    assert data["steps"] == {"file": "a.csv", "column": "Load"}
    assert [draft.files[data[name]["file"]] for name in ("steps", "level")] == [b"1", b"2"]


def test_only_a_fraction_may_be_typed_as_a_percentage():
    typed = {"battery.soc_min": "5.6 %", "battery.power_mw": "50%"}
    draft = refused(Station, synthetic_station(), typed)
    assert (draft.read()["battery"]["soc_min"], list(draft.faults)) == (0.056, ["battery.power_mw"])


def test_a_members_hint_is_not_shown_for_the_whole_union():
    html = Form(STUDIES["grid-dispatch"].case_type).filled().html()
    within = re.findall(r'data-member="(\w+)"[^>]*><p class="hint">Per hour online: quadratic', html)
    assert within == ["quadratic_cost"] * html.count("Per hour online: quadratic") != []
