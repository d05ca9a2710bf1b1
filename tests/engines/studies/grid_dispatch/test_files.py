import io

import openpyxl
import pytest
import xlsxwriter
import xlwt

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


def read(files=None, more=None, **references):
    files = {name: csv(rows) for name, rows in TABLES.items()} | (files or {})
    units, buses, lines = (references.get(name, {"file": name}) for name in TABLES)
    fields = {"step_seconds": 3600, "load_mw": [120, 120], "units": units, **(more or {})}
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
        (LINES.replace("limit_mw", "rating"), {}, "the column rating is not one of name, from_bus"),
        (LINES.replace("limit_mw", "name"), {}, "more than one column is headed"),
        (LINES.replace("limit_mw", "limit_mw.1"), {}, "limit_mw.0 is empty"),
        (LINES.replace("AC,01", "AC,1"), {}, "ends at bus 1, but there is no such bus.*there is a bus .01."),
        (LINES.replace(",", ";").replace("0.125", "1.125"), {}, "two ways. Set decimal to one of: .point."),
        (LINES.replace(",60", ",60%"), {}, "row 4: limit_mw: Input should be a valid number"),
        (LINES.replace("AC,01", "#REF!,01"), {}, "Row 4: name holds the error"),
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


@pytest.mark.parametrize(
    ("table", "old", "new"),
    [
        ("units", "True", "WAHR"),
        ("units", "yes", "是"),
        ("units", "name,", "sep=,\r\nUnits of the north,,\r\n\r\nname,"),
        ("lines", "from_bus,to_bus,reactance_pu,limit_mw", "From bus,To  bus,Reactance [p.u.],Limit (MW)"),
        ("lines", "limit_mw\r\nAB,01,2.5,0.125,", "limit_mw,Notes,# kV\r\nAB,01,2.5,0.125,,new in May,#N/A"),
        ("buses", "3,1", "3,100.0%"),
    ],
)
def test_a_table_is_read_as_people_and_spreadsheets_write_it(table, old, new):
    assert old in csv(TABLES[table])
    assert read({table: csv(TABLES[table]).replace(old, new)}) == read()


@pytest.mark.parametrize(
    ("limit", "message"),
    [
        ("#N/A", "holds the error '#N/A'"),
        ("#REF!", "holds the error '#REF!'"),
        ("=2*30", "is a formula with no value"),
    ],
)
def test_a_limit_that_a_workbook_could_not_work_out_is_not_taken_for_no_limit(limit, message):
    book = openpyxl.Workbook()
    for row in (*TABLES["lines"][:3], ["AC", "01", 3, 0.125, limit]):
        book.active.append(row)
    book.save(content := io.BytesIO())

    with pytest.raises(InvalidInput, match=f"Row 4: limit_mw {message}"):
        read({"lines": content.getvalue()})


def test_a_formula_is_read_by_the_value_that_was_saved_with_it():
    def lines(value):
        with xlsxwriter.Workbook(content := io.BytesIO()) as book:
            sheet = book.add_worksheet()
            for number, row in enumerate(TABLES["lines"]):
                sheet.write_row(number, 0, row)
            sheet.write_formula("E4", "=2*30", None, value)
        return {"lines": content.getvalue()}

    assert read(lines(60)) == read()
    with pytest.raises(InvalidInput, match="Row 4: limit_mw holds the error '#DIV/0!'"):
        read(lines("#DIV/0!"))


def test_an_xls_workbook_is_read_unless_it_holds_an_error():
    sheet = (book := xlwt.Workbook()).add_sheet("Lines")
    for number, row in enumerate(TABLES["lines"]):
        for place, value in enumerate(filter(None, row)):
            sheet.write(number, place, value)
    book.save(sound := io.BytesIO())
    sheet.row(2).set_cell_error(4, "#N/A!")
    book.save(faulty := io.BytesIO())

    assert read({"lines": sound.getvalue()}) == read()
    with pytest.raises(InvalidInput, match="Row 3 of a sheet holds an error"):
        read({"lines": faulty.getvalue()})


def test_batteries_and_interconnectors_may_be_tables_too():
    files = {
        "batteries": "name,bus,power_mw,energy_mwh,soc_min,soc_max,initial_soc,charge_efficiency,"
        "discharge_efficiency\nS,3,20,40,10%,90%,0.5,95%,1\n",
        "interconnectors": "name,bus,price_per_mwh,import_limit_mw\ntie,01,25,40\n",
    }

    case = read(files, {name: {"file": name} for name in files})

    assert (case.batteries[0].soc_max, case.batteries[0].charge_efficiency) == (0.9, 0.95)
    assert (case.interconnectors[0].bus, case.interconnectors[0].import_limit_mw) == ("01", 40)


@pytest.mark.parametrize(
    ("cells", "states"),
    [(("", "FALSE"), [None, False]), (("1", ""), [True, None]), (("1", "0"), [True, False])],
)
def test_a_fixed_commitment_is_read_from_a_column_with_free_steps(cells, states):
    header, cheap, dear = TABLES["units"]
    units = csv([[*header, "fixed_on.file", "fixed_on.column"], [*cheap, "", ""], [*dear, "plan", "dear"]])

    case = read({"units": units, "plan": "hour,dear\n0,{}\n1,{}\n".format(*cells)})

    assert case.units[1].fixed_on == states


@pytest.mark.parametrize(
    ("loads", "column"),
    [
        ("hour,1,2,3\n0,5,6,7\n1,15,16,17\n", "2"),
        ("time,1,2,3\n00:00,5,6,7\n01:00,15,16,17\n", "2"),
        ("101,102,103\n5,6,7\n15,16,17\n", "102"),
        ("5,6,2\n15,16,17\n", "2"),
        (csv([["hour", *range(1, 31)], [0, *range(5, 35)], [1, *range(15, 45)]]), "2"),
    ],
)
def test_a_column_of_loads_may_be_headed_by_its_buss_number(loads, column):
    buses = f"name,load_share,load_mw.file,load_mw.column\n01,,loads,{column}\n2.5,,,\n3,1,,\n"

    assert read({"buses": buses, "loads": loads}).network.buses[0].load_mw == [6, 16]


@pytest.mark.parametrize("separator", [",", ";", "\t"])
def test_tables_of_names_with_hardly_a_number_are_read(separator):
    tables = {
        "buses": [["name", "load_share"], ["North Hill", ""], ["Bay 1 2", 1]],
        "lines": [["name", "from_bus", "to_bus", "reactance_pu"], ["tie", "North Hill", "Bay 1 2", 2]],
        "units": [TABLES["units"][0], ["A", "North Hill", 0, 200, 10, True, 24]],
    }

    case = read({name: csv(rows, separator) for name, rows in tables.items()})

    assert [bus.name for bus in case.network.buses] == ["North Hill", "Bay 1 2"]
    assert case.network.ends == [(0, 1)]


@pytest.mark.parametrize(
    ("encoding", "names", "is_known"),
    [
        ("cp1251", ["Братск", "Саянск"], True),
        ("cp949", ["당진화력", "보령복합발전"], True),
        ("gb18030", ["大唐托克托", "华能玉环"], True),
        ("cp1251", ["ГРЭС", "АЭС-2"], False),
        ("cp949", ["고리", "월성"], False),
        ("cp1250", ["Bełchatów", "Opole"], False),
        ("cp1253", ["Λαύριο", "Μελίτη"], False),
    ],
)
def test_names_in_a_code_page_are_never_garbled_in_silence(encoding, names, is_known):
    def names_and_warnings(saved_as, **options):
        rows = [[name, 0, 200, 10, 1, 24] for name in names]
        header = ["name", "min_mw", "max_mw", "cost.linear", "initial.on", "initial.hours"]
        fields = {"step_seconds": 3600, "load_mw": [120], "units": {"file": "u.csv", **options}}
        case, warnings = parse_case(STUDY, fields, lambda _: csv([header, *rows]).encode(saved_as))
        return [unit.name for unit in case.units], warnings

    found, (warning,) = names_and_warnings(encoding)
    assert warning.code == "encoding_assumed"
    assert warning.detail.startswith("units, from 'u.csv'")
    is_offered = any(f"{encoding} for {name!r}" in warning.detail for name in names)
    assert found == names or (is_offered and not is_known)
    assert names_and_warnings(encoding, encoding=encoding) == names_and_warnings("utf-8") == (names, [])
