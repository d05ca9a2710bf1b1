"""Which encoding a text file is in."""

import codecs
import re

from app.series.files.sheet import unreadable

_MARKS: dict[str, tuple[bytes, ...]] = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
    "utf-8-sig": (codecs.BOM_UTF8,),
}
_CODE_PAGES = ("gb18030", "cp1252", "cp1250", "cp1251", "cp932", "cp950", "cp949", "cp1253", "cp1254")
# A header is too short for statistics, but it nearly always holds one of these words.
_TELLING = re.compile(
    "元/|时间|日期|时刻|功率|电价|价格|频率|出力|负荷|预测|电量|单位|時間|時刻|日時|日付|電力|価格|價格|頻率|"
    r"\d年\d+月|시간|일시|날짜|가격|время|дата|цена|мощност|частота|[км]вт|ημερομ|τιμή|zł|kč|čas|ilość|wartość",
    re.IGNORECASE,
)
_SAMPLE_BYTES = 1 << 16


def detect_encoding(content: bytes, stated: str | None, expected_text: str | None) -> str:
    """`expected_text` is a header that the user has named, which the right encoding must produce."""
    # These two names leave the byte order open, which the file shows better.
    stated = None if stated in ("utf-16", "utf-32") else stated
    marked = next((name for name, marks in _MARKS.items() if content.startswith(marks)), None)
    if (encoding := marked or stated or _unmarked_unicode(content)) is None:
        return _code_page(content, expected_text)
    try:
        content.decode(encoding)
    except UnicodeError as error:
        place = f" at byte {error.start:,}" if isinstance(error, UnicodeDecodeError) else ""
        raise unreadable(f"The file is not valid {encoding}{place}. It may be cut short.") from None
    return encoding


def other_readings(text: str, encoding: str) -> dict[str, str]:
    """What a text that was read in a code page would be in others, with the first name for each."""
    if encoding.startswith("utf"):
        return {}
    content, names = text.encode(encoding, "replace"), {text: encoding}
    for name in _CODE_PAGES:
        if (other := _decoded(content, name)) and other.isprintable():
            names.setdefault(other, name)
    return {name: other for other, name in names.items() if other != text}


def _unmarked_unicode(content: bytes) -> str | None:
    start = content[:4096]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 16:
        return "utf-16-le" if odd > even else "utf-16-be"
    if len(re.findall(rb"[\x00-\x08\x0e-\x19]", re.sub(rb"\0{8,}|\0+$", b"", start))) > len(start) / 50:
        raise unreadable("The file is not CSV, text, JSON, xlsx or xls.")
    if content.isascii():
        return "utf-8"
    text = (_decoded(content, "utf-8") or "")[:_SAMPLE_BYTES]
    # 元 in GBK is also valid UTF-8, for a letter that no export uses.
    is_yuan = "\u052a" in text and text.replace("\u052a", "").isascii()
    return None if not text or is_yuan else "utf-8"


def _decoded(content: bytes, encoding: str) -> str | None:
    try:
        return content.decode(encoding)
    except UnicodeDecodeError:
        return None


def _code_page(content: bytes, expected_text: str | None) -> str:
    lines = content[:_SAMPLE_BYTES].splitlines()[: None if len(content) <= _SAMPLE_BYTES else -1]
    sample = b"\n".join([line for line in lines if not line.isascii()][:50])
    readings = {name: text for name in _CODE_PAGES if (text := _decoded(sample, name)) is not None}
    if expected_text and not expected_text.isascii():
        readings = {name: text for name, text in readings.items() if expected_text in text} or readings
    telling = {name: len(_TELLING.findall(text)) for name, text in readings.items()}
    if any(telling.values()):
        return max(telling, key=lambda name: telling[name])
    # Western text has a lone accent here and there. Other scripts come in runs.
    runs = re.findall(rb"[\x80-\xff]+", sample)
    if "cp1252" in readings and sum(map(len, runs)) <= 1.5 * len(runs):
        return "cp1252"
    # Russian and Korean are often valid GBK too. But Russian words would be all rare characters, and
    # Korean syllables lie in only the first third of its range.
    russian = [run for run in runs if re.fullmatch(rb"[\xc0-\xff][\xb8\xe0-\xff]{3,}", run)]
    if "cp1251" in readings and len(russian) > len(runs) / 2:
        return "cp1251"
    letters = {letter for letter in _decoded(sample, "euc_kr") or "" if not letter.isascii()}
    if "cp949" in readings and len(letters) >= 8 and all("가" <= letter <= "힣" for letter in letters):
        return "cp949"
    if "gb18030" in readings and _decoded(sample, "gb2312") is not None:
        return "gb18030"
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=list(readings)).best() if readings else None
    return best.encoding if best else next(iter(readings), "cp1252")
