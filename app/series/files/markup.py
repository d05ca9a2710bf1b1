"""HTML and XML tables, which web portals hand out under the name .xls."""

import re
from html.parser import HTMLParser

from app.series.files.market_xml import read_market_document
from app.series.files.sheet import MAX_CELLS, Row, Sheet, number_text, too_large, unreadable

MAX_MARKUP_MB = 64


class _Tables(HTMLParser):
    """A merged cell has its text in its first place, and leaves the others empty, as in a workbook."""

    def __init__(self) -> None:
        super().__init__()
        self.tables: list[list[Row]] = []
        self._cells: list[str] = []
        self._taken_until: dict[int, int] = {}
        """For each column, the last row that a cell so far reaches into."""
        self._open, self._typed, self._size = False, False, 0

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        tag, given = tag.removeprefix("ss:"), {name.removeprefix("ss:"): text or "" for name, text in attrs}
        if tag == "table":
            self.tables.append([])
        if tag in ("table", "tbody", "tfoot"):
            self._taken_until = {}
        elif tag in ("tr", "row") and self.tables:
            self._cells, self._open = [], False
            self.tables[-1].append((len(self.tables[-1]) + 1, self._cells))
        elif tag in ("td", "th", "cell") and self.tables:
            self._add_cell(given)
        elif tag == "data":
            self._typed = given.get("type") == "Number"
        elif tag == "br":
            self.handle_data(" ")

    def _add_cell(self, given: dict[str, str]) -> None:
        row, column = len(self.tables[-1]), max(len(self._cells), _count(given.get("index")) - 1)
        while self._taken_until.get(column, -1) >= row:
            column += 1
        width = max(_count(given.get("colspan")), _count(given.get("mergeacross")) + 1)
        height = max(_count(given.get("rowspan")), 1)
        self._size += column + width - len(self._cells)
        if self._size > MAX_CELLS:
            raise too_large(f"The tables span over {MAX_CELLS:,} cells.")
        self._taken_until.update(dict.fromkeys(range(column, column + width), row + height - 1))
        self._cells += [""] * (column + 1 - len(self._cells))
        self._open, self._typed = True, False

    def handle_endtag(self, tag: str) -> None:
        if self._open and tag.removeprefix("ss:") in ("td", "th", "cell", "table"):
            self._open = False
            if self._typed and self._cells[-1].strip().lstrip("-").replace(".", "", 1).isdecimal():
                self._cells[-1] = number_text(float(self._cells[-1]))

    def handle_data(self, data: str) -> None:
        if self._open:
            self._cells[-1] += data


def _count(text: str | None) -> int:
    return int(text[:5]) if text and text.isdecimal() else 0


def read_markup(content: bytes, encoding: str) -> list[Sheet]:
    if len(content) > MAX_MARKUP_MB << 20:
        raise too_large(f"The HTML or XML is over {MAX_MARKUP_MB} MB.")
    text = content.decode(encoding, "replace").lstrip("\ufeff \t\r\n")
    if re.search(r"<[\w:]*MarketDocument\b", text):
        return [read_market_document(text, encoding)]
    if "<!ENTITY" in text:
        raise unreadable("The XML declares entities, which are not read.")
    parser = _Tables()
    if re.search(r"(?i)<(?:ss:)?table\b", text):
        parser.feed(text)
    if not parser.tables:
        raise unreadable("The file is a web page or XML with no table in it. Export it as CSV or xlsx.")
    tables = enumerate(parser.tables, 1)
    return [Sheet.of("markup", rows, name=f"table {number}", encoding=encoding) for number, rows in tables]
