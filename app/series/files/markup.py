"""HTML and XML tables, which web portals hand out under the name .xls."""

import re
from html.parser import HTMLParser

from app.series.files.market_xml import read_market_document
from app.series.files.sheet import MAX_COLUMNS, Row, Sheet, number_text, too_large, unreadable

MAX_MARKUP_MB = 64


class _Tables(HTMLParser):
    def __init__(self) -> None:
        super().__init__()
        self.tables: list[list[Row]] = []
        self._cells: list[str] = []
        self._open, self._typed, self._spanned = False, False, 0

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        tag, given = tag.removeprefix("ss:"), {name.removeprefix("ss:"): text or "" for name, text in attrs}
        if tag == "table":
            self.tables.append([])
        elif tag in ("tr", "row") and self.tables:
            self._cells, self._open, self._spanned = [], False, 0
            self.tables[-1].append((len(self.tables[-1]) + 1, self._cells))
        elif tag in ("td", "th", "cell"):
            position = max(len(self._cells) + self._spanned + 1, _count(given.get("index")))
            self._cells += [""] * (min(position, MAX_COLUMNS + 1) - len(self._cells))
            self._spanned = max(_count(given.get("colspan")) - 1, _count(given.get("mergeacross")))
            self._open, self._typed = True, False
        elif tag == "data":
            self._typed = given.get("type") == "Number"
        elif tag == "br":
            self.handle_data(" ")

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
