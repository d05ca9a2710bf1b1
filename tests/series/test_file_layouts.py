"""Small synthetic files in the styles of real exports."""

import json
from datetime import date, datetime, time, timedelta

import pytest

from app.series.files import delimited, markup
from tests.series.reading import codes, points, read, refusal, xls, xlsx

EXPECTED = {"2025-01-31 10:00": 1234.5, "2025-01-31 11:00": -7.25}
TEN, ELEVEN = datetime.fromisoformat("2025-01-31 10:00"), datetime.fromisoformat("2025-01-31 11:00")
A, B = "2025-01-31 10:00", "2025-01-31 11:00"

TEXTS = {
    "no header": f"{A},1234.5\n{B},-7.25",
    "value first": f"price,time\n1234.5,{A}\n-7.25,{B}",
    "index column": f",time,price\n0,{A},1234.5\n1,{B},-7.25",
    "row numbers and a remark": f"序号,时间,电价,备注\n1,{A},1234.5,\n2,{B},-7.25,ok",
    "old Mac line ends": f"time,price\r{A},1234.5\r{B},-7.25\r",
    "separator hint": f"sep=;\nZeit;Preis;;\n{A};1.234,5;;\n;;;\n{B};-7,25;;\n",
    "titles and totals": "Report\nFrom:,2025-01-31\nSite:,7\n\n"
    f"time,price\n{A},1234.5\n{B},-7.25\nTotal,1227.25\n(c)",
    "a date for a title": f"2025-02-03 08:00\ntime,price\n{A},1234.5\n{B},-7.25\nPrinted 2025-02-03",
    "comments": f"# made today, by us\n# time,price\n{A},1234.5\n# pause\n{B},-7.25",
    "statistics on top": f"time,EUR/kWh\nMin,-0.00725\nMax,1.2345\n{A},1.2345\n{B},-0.00725",
    "record types": "HDR,PRICES\nROW,20250131100000,1234.5\nROW,20250131110000,-7.25\nFTR,2",
    "price beside a volume": f"time,Volume (MWh),Spot (EUR/kWHr)\n{A},9,1.2345\n{B},9,-0.00725",
    "frame by columns": json.dumps({"time": {"0": A, "1": B}, "price": {"0": 1234.5, "1": -7.25}}),
    "repeated header": f"time,price\n{A},1234.5\ntime,price\n{B},-7.25",
    "unit row": f"time,price\n,EUR/kWh\n{A},1.2345\n{B},-0.00725",
    "logger's header": f'"TOA5","site","CR1000"\n"TIMESTAMP","RECORD","P"\n"TS","RN","ct/kWh"\n"","","Avg"\n'
    f'"{A}",1,123.45\n"{B}",2,-0.725',
    "unit in a title": f"Prices in EUR/kWh\ntime;price\n{A};1,2345\n{B};-0,00725",
    "unit columns": f"time,price,currency,unit\n{A},1.2345,EUR,kWh\n{B},-0.00725,EUR,kWh",
    "pipes": f"| time | price |\n|---|---|\n| {A} | 1234.5 |\n| {B} | -7.25 |",
    "spaces": f"time price [EUR/MWh]\n{A} 1234.5\n{B} -7.25",
    "aligned": f"Local time          Spot price\n{A}        1234.5\n{B}         -7.25",
    "quoted thousands": f'time, price\n{A}, "€1,234.50"\n{B}, "(€7.25)"',
    "French numbers": f"time;price\n{A};1\u202f234,5 €\n{B};\u22127,25 €",
    "Swiss numbers": f"time;price\n{A};1'234.5\n{B};7.25-",
    "exponents": f"time;price\n{A};1,2345E+03\n{B};-7,25E+00",
    "text guards": f'time,price\n="{A}",="1234.5"\n\'{B},\'-7.25',
    "dates once a day": "date,time,price\n2025-01-31,10:00,1234.5\n,11:00,-7.25",
    "date in the title": "Day report 2025-01-31\ntime,price\n10:00,1234.5\n11:00,-7.25",
    "date with a midnight": "date,time,price\n"
    "2025-01-31 00:00:00,10:00,1234.5\n2025-01-31 00:00:00,11:00,-7.25",
    "from and to": "Datum;von;Zeitzone von;bis;Preis\n"
    "31.01.2025;11:00;CET;12:00;1234,5\n31.01.2025;12:00;CET;13:00;-7,25",
    "hour ranges": "date;hours;price\n31-01-2025;10\xa0-\xa011;1234,5\n31-01-2025;11\xa0-\xa012;-7,25",
    "calendar columns": "Year,Month,Day,Hour,Minute,price\n2025,1,31,10,0,1234.5\n2025,1,31,11,0,-7.25",
    "hour ending": "Date,Hour Ending,price\n01/31/2025,11:00,1234.5\n01/31/2025,12:00,-7.25",
    "numbered hour ending": "Date,HE,price\n01/31/2025,11,1234.5\n01/31/2025,12,-7.25",
    "compact date and time": "date,time,price\n20250131,1000,1234.5\n20250131,1100,-7.25",
    "UTC beside local": f"HourUTC;HourDK;SpotPriceEUR\n{A};{B};1234,5\n{B};2025-01-31 12:00;-7,25",
    "time of issue": f"PublishTime,StartTime,price\n2025-01-30 09:30,{A},1234.5\n2025-01-30 09:30,{B},-7.25",
    "offset in the header": "Date (GMT+1),price\n2025-01-31 11:00,1234.5\n2025-01-31 12:00,-7.25",
    "zone in a title": "Time zone: Asia/Shanghai\ntime,price\n"
    "2025-01-31 18:00,1234.5\n2025-01-31 19:00,-7.25",
    "a column for each day": "time,2025-01-31,2025-02-01\n10:00,1234.5,\n11:00,-7.25,",
    "web page": f"<html><table><tr><th>time<th>price"
    f"<tr><td>{A}</td><td>1,234.5</td></tr><tr><td>{B}<td>-7.25</table>",
    "records": json.dumps([{"ts": A, "price": 1234.5}, {"ts": B, "price": -7.25}]),
    "JSON lines": f'{{"ts": "{A}", "price": 1234.5}}\n{{"ts": "{B}", "price": -7.25}}\n',
    "nested records": json.dumps(
        {"data": {"items": [{"at": {"utc": A}, "v": "1234.5"}, {"at": {"utc": B}, "v": "-7.25"}]}}
    ),
    "pairs": json.dumps({"meta": {"v": 1}, "series": [[1738317600000, 1234.5], [1738321200000, -7.25]]}),
    "lists": json.dumps(
        {"unix_seconds": [1738317600, 1738321200], "price": [123.45, -0.725], "unit": "ct/kWh"}
    ),
    "times as keys": json.dumps({"result": {A: 1234.5, B: -7.25}}),
    "split frame": json.dumps({"columns": ["price"], "index": [A, B], "data": [[1234.5], [-7.25]]}),
}


@pytest.mark.parametrize("name", TEXTS)
def test_a_layout_of_text_gives_the_values(name):
    assert points(read(TEXTS[name])) == EXPECTED


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("2025-01-31T18:00:00.000+08:00", "2025-01-31T11:00:00Z"),
        ("2025-01-31 05:00-05:00", "2025-01-31 06:00-05:00"),
        ("2025-01-31 05:00:00 -0500", "2025-01-31 06:00:00 EST"),
        ("2025/1/31 10:00", "2025/1/31 11:00:00"),
        ("2025年1月31日 10时00分", "2025年01月31日 上午11:00"),
        ("\uff12\uff10\uff12\uff15-01-31 10\uff1a00", B),
        ("1/31/2025 10:00 AM", "1/31/25 11:00:00 am"),
        ("31.1.2025 10.00", "31.01.25 11:00 Uhr"),
        ("31-JAN-25 10:00", "Fri 31 janv. 2025 11h00"),
        ("January 31st 2025 10am", "Fri, 31 Jan 2025 11:00:00 GMT"),
        ("10:00 31/01/2025", "11:00 31/01/2025"),
        ("20250131T100000Z", "20250131 1100"),
        ("2025013110", "20250131110000"),
        ("31 01 2025 10:00", "31 01 2025 11:00"),
        ("1738317600", "1738321200"),
        ("1738317600", "1738321200.0"),
        ("1738317600000", "1738321200000000000"),
        ("45688.41667", "45688,45833"),
        ("31.01.2025 10:00 - 31.01.2025 11:00", "31.01.2025 11:00 - 12:00"),
        ("2025-01-31T10:00Z/2025-01-31T11:00Z", "2025-01-31 11:00~11:59"),
    ],
)
def test_a_way_to_write_times_gives_the_instants(first, second):
    intake = read(f"time;price\n{first};1234.5\n{second};-7.25")
    assert points(intake) == EXPECTED
    assert intake.samples.duration.tolist() == [3_600_000] * 2


@pytest.mark.parametrize(
    "content",
    [
        lambda: xlsx([["time", "price"], [TEN, 1234.5], [ELEVEN - timedelta(milliseconds=2), "-7,25"]]),
        lambda: xls([["Prices"], [], ["time", "price"], [TEN, 1234.5], [ELEVEN, -7.25]]),
        lambda: xlsx(
            [
                [],
                [None, "day", "at", "p"],
                [None, date(2025, 1, 31), time(10), 1234.5],
                [None, None, time(11), -7.25],
            ]
        ),
        lambda: xlsx([["time", "price"], [45688 + 10 / 24, 1234.5], [45688 + 11 / 24, -7.25]]),
        lambda: xlsx([["Made on", TEN]], [], [["time", "price"], [A, 1234.5], [B, -7.25]]),
    ],
)
def test_a_workbook_gives_the_values(content):
    assert points(read(content())) == EXPECTED


@pytest.mark.parametrize(
    ("header", "encoding"),
    [
        ("Время;Цена за МВт·ч", "cp1251"),
        ("时间;电价", "gbk"),
        ("日時;価格", "cp932"),
        ("時間;價格", "cp950"),
        ("Czas;Wartość", "cp1250"),
        ("Période;Coût élevé", "cp1252"),
        ("时间;电价", "utf-16-le"),
        ("Zeit;Größe", "utf-16-be"),
        ("Zeit;Größe", "utf-32"),
    ],
)
def test_a_header_survives_its_encoding(header, encoding):
    intake = read(f"{header}\r\n{A};1234,5\r\n{B};-7,25\r\n".encode(encoding))
    assert (points(intake), intake.report.column) == (EXPECTED, header.partition(";")[2])


@pytest.mark.parametrize(
    "labels",
    [
        [f"T{k // 4:02}{k % 4 * 15:02}" for k in range(96)],
        [f"{k // 4}:{k % 4 * 15:02}" for k in range(1, 97)],
        [f"{k // 2 % 24}:{k % 2 * 30:02}" for k in range(1, 49)],
        [f"{k:02}:00-{(k + 1) % 24:02}:00" for k in range(24)],
        [f"Hour {k}" for k in range(1, 25)],
        [f"{k}时" for k in range(24)],
        [str(k) for k in range(1, 49)],
        [f"第{k}点" for k in range(1, 97)],
    ],
    ids=lambda labels: labels[0],
)
def test_a_row_a_day_starts_at_midnight(labels):
    count = len(labels)
    rows = [["日期", *labels, "合计"]]
    rows += [[f"2025-01-{30 + day}", *range(day * count, (day + 1) * count), 0] for day in (1, 0)]
    rows += [["平均", *range(count + 1)]]
    intake = read("\n".join(",".join(map(str, row)) for row in rows))
    assert intake.samples.value.tolist() == list(range(2 * count))
    report = intake.report
    assert (report.start.isoformat(), report.step_seconds) == ("2025-01-30T00:00:00+00:00", 86400 / count)
    assert report.gap_count == 0


def test_a_spreadsheets_24_00_closes_its_day():
    ends = [timedelta(hours=hour) for hour in range(1, 25)]
    long = [["date", "time", "price"], *([date(2025, 1, 31), end, k + 5] for k, end in enumerate(ends))]
    wide = [["date", *ends], [date(2025, 1, 31), *range(5, 29)]]
    for rows in (long, wide):
        assert points(read(xlsx(rows))) == {f"2025-01-31 {hour:02}:00": hour + 5 for hour in range(24)}


def test_rows_of_several_series_are_told_apart_by_their_label():
    long = f"time,area,price\n{A},NO1,5\n{A},NO2,1234.5\n{B},NO1,6\n{B},NO2,-7.25"
    assert refusal(long).context == {"parameter": "where", "choices": ["area=NO1", "area=NO2"]}
    assert points(read(long, where="area=no2")) == points(read(long, column="NO2")) == EXPECTED
    assert "'area=NO1', 'area=NO2'" in refusal(long, where="area=SE3").detail
    hours = ",".join(f"{hour}:00" for hour in range(24))
    wide = f"日期,类型,{hours}\n2025-01-31,预测(kW){',2000' * 24}\n,实际(kW){',3000' * 24}"
    assert set(points(read(wide, "renewable_power", column="实际(kW)")).values()) == {3}


def test_merged_headers_qualify_columns_of_one_name():
    text = f",North,,South,\ntime,low,high,low,high\n{A},1,2,1234.5,4\n{B},1,2,-7.25,4"
    assert points(read(text, column="South low")) == EXPECTED


def test_names_above_units_are_kept_when_the_times_come_last():
    text = f"low,high,\nEUR/kWh,EUR/kWh,time\n1,1.2345,{A}\n1,-0.00725,{B}"
    assert points(read(text, column="high")) == EXPECTED


def test_intervals_of_different_lengths_keep_their_own():
    text = "MTU,price\n2025-09-30 23:00 - 2025-10-01 00:00,5\n2025-10-01 00:00 - 2025-10-01 00:15,6"
    assert read(text).samples.duration.tolist() == [3_600_000, 900_000]


@pytest.mark.parametrize("mark", ["", "-", "--", "—", "N/A", "n/e", "NaN", "null", "#N/A", "#DIV/0!", "无"])
def test_a_missing_value_is_a_gap_and_never_zero(mark):
    report = read(f"time,price\n{A},5\n{B},{mark}\n2025-01-31 12:00,7").report
    assert (report.accepted, report.missing, report.gap_count) == (2, 1, 1)


def test_a_loggers_code_is_a_gap_only_where_it_cannot_be_a_value():
    text = f"time,value\n{A},5\n{B},-9999"
    assert list(points(read(text, "renewable_power")).values()) == [5]
    assert list(points(read(text)).values()) == [5, -9999]
    assert "missing_value_code" in codes(read(text))


@pytest.mark.parametrize(
    ("kind", "header", "cell", "stored"),
    [
        ("renewable_power", "PV-Ertrag(W)", "2500000", 2.5),
        ("renewable_power", "power_kw", "2500", 2.5),
        ("renewable_power", "ActivePowerkW", "2500", 2.5),
        ("renewable_power", "Inverter 50kW output [MW]", "2.5", 2.5),
        ("renewable_power", "出力\uff08万千瓦\uff09", "0.25", 2.5),
        ("renewable_power", "Yield (kWh)", "625", 2.5),
        ("renewable_power", "power", "2500 kW", 2.5),
        ("soc", "SOC [%]", "51", 0.51),
        ("soc", "SOC", "0.5%", 0.005),
        ("frequency", "f (mHz)", "50012", 50.012),
        ("frequency", "deviation_mhz", "-12", 49.988),
        ("price", "电价(元/千瓦时)", "0.3508", 350.8),
        ("price", "price_cny_per_kwh", "0.3508", 350.8),
        ("price", "price", "¥350.8", 350.8),
    ],
)
def test_the_unit_is_taken_from_the_file(kind, header, cell, stored):
    intake = read(
        f"time,{header}\n{A},{cell}\n2025-01-31 10:15,{cell}", kind, currency="CNY", step_seconds=900
    )
    assert intake.samples.value.tolist() == [stored] * 2


@pytest.mark.parametrize("row", ["{},{},x", '"{}","{}",""', '{},{},"a,b"', '{},{},"two\nlines"', "{},{}\n"])
def test_a_long_file_is_read_in_blocks_and_its_rows_keep_their_numbers(row, monkeypatch):
    monkeypatch.setattr(delimited, "_BLOCK_CHARACTERS", 1000)
    rows = [row.format(TEN + timedelta(minutes=k), k) for k in range(700)]
    text = "\r\n".join(["time,price,note", *rows])
    assert read(text).samples.value.tolist() == list(range(700))
    faulty = text.replace(rows[650], row.format(TEN + timedelta(minutes=650), "oops"))
    number = faulty[: faulty.index("oops")].count("\n") + 1
    assert refusal(faulty).detail.startswith(f"Row {number}: 'oops'")


@pytest.mark.parametrize("gap", range(3))
@pytest.mark.parametrize("align", "<>")
def test_an_empty_cell_between_spaces_does_not_take_its_neighbours_value(gap, align):
    rows = [f"2025-01-31 1{k}:00  {'' if k == gap else k + 5:{align}6}  {k + 50:{align}6}" for k in range(3)]
    text = "\n".join(["time              East    West", *rows, ""])
    assert points(read(text, column="East")) == {f"2025-01-31 1{k}:00": k + 5 for k in range(3) if k != gap}
    assert list(points(read(text, column="West")).values()) == [50, 51, 52]


@pytest.mark.parametrize(
    "rows",
    [
        "<th>Time<th>Site<th>East<th>West</th>"
        f"<tr><td>{A}<td rowspan=2>X<td>1234.5<td>1</td><tr><td>{B}<td>-7.25<td>2</td>",
        "<th>Date<th>Time<th>East<th>West</th>"
        "<tr><td rowspan=2>2025-01-31<td>10:00<td>1234.5<td>1</td><tr><td>11:00<td>-7.25<td>2</td>",
        "<th rowspan=2>Time<th>East<th>West</th><tr><th>EUR/kWh<th>EUR/MWh</th>"
        f"<tr><td>{A}<td>1.2345<td>1</td><tr><td>{B}<td>-0.00725<td>2</td>",
        f"<th rowspan=2>Time<th>East</th><tbody><tr><td>{A}<td>1234.5</td><tr><td>{B}<td>-7.25</td>",
    ],
)
def test_a_cell_merged_downwards_in_html_does_not_shift_the_rows_below(rows):
    assert points(read(f"<table><tr>{rows}</table>", column="East")) == EXPECTED


def test_merged_cells_in_html_cannot_fill_the_memory(monkeypatch):
    monkeypatch.setattr(markup, "MAX_CELLS", 10_000)
    assert refusal("<table>" + "<tr><td colspan=1500><td>" * 10).code == "file_too_large"


def test_rows_under_a_merged_label_are_not_lost_in_silence():
    rows = [
        ["Area", "time", "EUR/MWh"],
        ["NO1", TEN, 5],
        [None, ELEVEN, 6],
        ["NO2", TEN, 7],
        [None, ELEVEN, 8],
    ]
    intake = read(xlsx(rows), where="Area=NO2", step_seconds=3600)
    assert points(intake) == {A: 7}
    assert codes(intake) == ["rows_skipped"]
    assert "Row 5 " in intake.report.warnings[0].detail
