import io

import pytest
import xlsxwriter

from app.engines.studies.case_files import parse_case
from app.engines.studies.grid_dispatch import STUDY
from app.engines.studies.grid_dispatch.run import run_dispatch
from app.errors import InvalidInput

TABLES = {
    "units": [
        ["name", "bus", "min_mw", "max_mw", "cost.linear", "initial.on", "initial.hours", "must_run"],
        ["cheap", "01", 0, 200, 10.5, True, 24, "yes"],
        ["dear", 2.5, 0, 200, 30, 1, 24, ""],
    ],
    "buses": [["Name", "load_share"], ["01", ""], [2.5, ""], [3, 1]],
    "lines": [
        ["name", "from_bus", "to_bus", "reactance_pu", "limit_mw"],
        ["AB", "01", 2.5, 0.125, ""],
        ["BC", 2.5, 3, 0.125, ""],
        ["AC", "01", 3, 0.125, 60],
    ],
}


def csv(rows, separator=","):
    return "".join(separator.join(map(str, row)) + "\r\n" for row in rows)


def workbook(tables):
    with xlsxwriter.Workbook(content := io.BytesIO()) as book:
        for name, rows in tables.items():
            sheet = book.add_worksheet(name.title())
            for number, row in enumerate(rows):
                sheet.write_row(number, 0, row)
    return content.getvalue()


def read(files=None, **references):
    files = {name: csv(rows) for name, rows in TABLES.items()} | (files or {})
    units, buses, lines = (references.get(name, {"file": name}) for name in TABLES)
    fields = {"step_seconds": 3600, "load_mw": [120, 120], "units": units}
    fields["network"] = {"buses": buses, "lines": lines}
    content = {name: each.encode() if isinstance(each, str) else each for name, each in files.items()}
    return parse_case(STUDY, fields, content.__getitem__)[0]


def test_csv_files_and_the_sheets_of_one_workbook_give_the_same_case():
    case = read({"book": workbook(TABLES)}, **{name: {"file": "book"} for name in TABLES})

    assert case == read()
    assert [bus.name for bus in case.network.buses] == ["01", "2.5", "3"]
    assert run_dispatch(case).total_cost == pytest.approx(2 * (60 * 10.5 + 60 * 30))


def test_decimal_commas_are_read():
    assert read({"lines": csv(TABLES["lines"], ";").replace("0.125", "0,125")}) == read()


def test_a_row_may_hold_lists_and_name_a_file_of_its_own():
    points = [f"cost.points.{k}.{field}" for k in (0, 1) for field in ("power_mw", "cost_per_hour")]
    header = ["name", "bus", "min_mw", "max_mw", "initial.on", "initial.hours", *points]
    rows = [
        [*header, "available_mw.file", "available_mw.column"],
        ["A", 3, 0, 200, 1, 9, 0, 5, 200, 905, "out", "A"],
    ]

    (unit,) = read({"units": csv(rows), "out": "A,B\n150,1\n130,2\n"}).units

    assert (unit.available_mw, unit.cost.points[1].cost_per_hour) == ([150, 130], 905)


LINES = csv(TABLES["lines"])


@pytest.mark.parametrize(
    ("lines", "options", "message"),
    [
        (
            LINES.replace("3,0.125,60", "3,0,60"),
            {},
            "network.lines, from 'lines': row 4: line AC has zero reactance",
        ),
        (LINES.replace("3,0.125,60", "3,,60"), {}, "row 4: reactance_pu: Field required"),
        (LINES.replace(",60", ",60 kW"), {}, "row 4: limit_mw: Input should be a valid number"),
        (LINES.replace(",60", ",n/a"), {}, "row 4: limit_mw: Input should be a valid number"),
        (LINES.replace(",60", ",60,7"), {}, "Row 4: .7. is in a column with no header"),
        (LINES.replace("limit_mw", "rating"), {}, "row 4: rating: Extra inputs"),
        (LINES.replace("limit_mw", "name"), {}, "more than one column is headed"),
        (LINES.replace("limit_mw", "limit_mw.1"), {}, "limit_mw.0 is empty"),
        (LINES.replace("AC,01", "AC,1"), {}, "line AC ends at bus 1, but there is no such bus"),
        (LINES.replace(",", ";").replace("0.125", "1.125"), {}, "can be read in two ways"),
        (LINES, {"column": "name"}, "but not column"),
        (workbook({"one": [[1]], "two": [[2]]}), {}, "no sheet .lines."),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_a_faulty_table_is_refused_with_its_file_and_row(lines, options, message):
    with pytest.raises(InvalidInput, match=message):
        read({"lines": lines}, lines={"file": "lines", **options})


def test_a_tables_decimal_mark_is_asked_for_and_can_be_given():
    lines = "name;from_bus;to_bus;reactance_pu\na;01;2.5;1,125\nb;2.5;3;1,125\n"
    with pytest.raises(InvalidInput) as refusal:
        read({"lines": lines})
    assert refusal.value.context["choices"] == ["point", "comma"]
    case = read({"lines": lines}, lines={"file": "lines", "decimal": "comma"})
    assert case.network.lines[0].reactance_pu == 1.125


def test_headers_may_be_written_as_words_and_digits_in_full_width():
    lines = csv(TABLES["lines"]).replace("from_bus", "From Bus").replace("0.125", "\uff10.125")
    assert read({"lines": lines}) == read()
