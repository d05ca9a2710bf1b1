"""Times and messages as an operator would write them."""

import re
from datetime import date, datetime

from app.series.kinds import SeriesKind
from app.web.formatting import UNKNOWN, words

_ISO_TIME = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?(Z|[-+]\d\d:\d\d)")
_ISO_DAY = re.compile(r"(?<![\w-])(19[7-9]\d|2[01]\d\d)-\d\d-\d\d(?![\w-])")
_TERMS = {
    **{str(kind): kind.replace("_", " ") for kind in SeriesKind},
    "soc": "SOC",
    "reserve_price": "reserve price",
    "droop_max": "the highest droop coefficient",
    "tariff": "tariff",
    "battery.energy_mwh": "battery energy",
    "renewable.rated_power_mw": "rated power",
    "export_limit_mw": "export limit",
    "import_limit_mw": "import limit",
}
_TERM = re.compile(r"(?<![\w.'-])[a-z]+(?:[._][a-z]+)*(?![\w'-])")


def day_text(day: date) -> str:
    return f"{day.day} {day:%b %Y}"


def moment_text(moment: datetime | None, today: date | None = None) -> str:
    """By the moment's own clock, and with no more of the date than a reader on `today` needs."""
    if moment is None:
        return UNKNOWN
    if moment.date() == today:
        return f"{moment:%H:%M}"
    day = day_text(moment)
    return f"{day.removesuffix(f' {today.year}') if today else day}, {moment:%H:%M}"


def path_text(path: str) -> str:
    """`battery.power_mw` is "Battery / Power, MW"."""
    return " / ".join(map(words, path.split(".")))


def value_text(value: object) -> str:
    if isinstance(value, list):
        return ", ".join(map(value_text, value))
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "none" if value is None else f"{value:.10g}" if isinstance(value, float) else str(value)


def plain(detail: str, today: date | None = None) -> str:
    """A message of the API, with its times and its names of series and fields put into words."""

    def a_day(match: re.Match[str]) -> str:
        try:
            return day_text(date.fromisoformat(match[0]))
        except ValueError:
            return match[0]

    def a_term(match: re.Match[str]) -> str:
        term = _TERMS.get(match[0], match[0])
        leads = match.start() == 0 or match.string[: match.start()].endswith(". ")
        return term[:1].upper() + term[1:] if leads and match[0] in _TERMS else term

    timed = _ISO_TIME.sub(lambda match: moment_text(datetime.fromisoformat(match[0]), today), detail)
    return _TERM.sub(a_term, _ISO_DAY.sub(a_day, timed))
