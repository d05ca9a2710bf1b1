"""What the words in headers mean, and which words are left over.

No list of words is complete. Where a word that is in no list could change the scale, sign or time of the
values, the reader warns or refuses.
"""

import re
from functools import lru_cache

from app.series.files.shapes import plain
from app.series.kinds import SeriesKind

_EAST = "\u3000-\ud7ff"
"""Chinese, Japanese and Korean, which have no spaces between words."""
_JOINTS = re.compile(
    rf"_|(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{{2}})(?=[A-Z][a-z]{{2}})|(?<=[A-Za-z])(?=[{_EAST}])|(?<=[{_EAST}])(?=[A-Za-z])"
)
LETTERS = re.compile(r"[^\W\d_]+")
_VOCABULARY = {"utc", "gmt", "cet", "cest"}


class Words:
    """In a word, * stands for any letters and _ for a space."""

    def __init__(self, words: str) -> None:
        self.whole = {word.strip("*") for word in words.split()}
        _VOCABULARY.update(word for word in self.whole if len(word) > 2 or word[0] >= _EAST[0])
        patterns = [re.escape(word).replace(r"\*", r"\w*").replace("_", " ") for word in words.split()]
        inside = "".join(f"|{word}" for word in patterns if len(word) > 1 and word[0] >= _EAST[0])
        self._pattern = re.compile(rf"(?<![^\W\d])(?:{'|'.join(patterns)})(?![^\W\d]){inside}", re.IGNORECASE)

    def occur_in(self, text: str) -> bool:
        return self._pattern.search(apart(text)) is not None

    def make_up(self, text: str) -> bool:
        """The text is one of the words, with at most a remark in brackets."""
        return self._pattern.fullmatch(without_brackets(apart(text)).strip(" .:-")) is not None


@lru_cache(maxsize=4096)
def apart(text: str) -> str:
    """With spaces between the words of `interval_end`, `UTCTimestamp` and `INTERVALENDTIME`."""
    spaced = _JOINTS.sub(" ", plain(text[:300]))
    return LETTERS.sub(lambda word: " ".join(_parts(word[0]) or [word[0]]), spaced)


@lru_cache(maxsize=4096)
def _parts(glued: str) -> tuple[str, ...]:
    """The known words that make up all of it, or nothing."""
    if glued.lower() in _VOCABULARY:
        return (glued,)
    for cut in range(min(len(glued), 20), 0, -1):
        if glued[:cut].lower() in _VOCABULARY and (rest := _parts(glued[cut:])):
            return glued[:cut], *rest
    return ()


def folded(text: str) -> str:
    return " ".join(plain(text).casefold().split())


def left_over(text: str, *known: Words) -> list[str]:
    found = LETTERS.findall(apart(text))
    return [word for word in found if not any(word.lower() in words.whole for words in (_FILLER, *known))]


def is_count(header: str) -> bool:
    """Of a column that numbers rows or things, such as sites."""
    is_code = re.search(r"(?i)(?:(?<!gr)id|\bcode)$", without_brackets(apart(header)))
    return bool(is_code) or COUNT.make_up(header)


def is_end(header: str) -> bool:
    return END.occur_in(header) and not START.occur_in(header)


def without_brackets(text: str) -> str:
    return re.sub(r"\s*[(\[][^()\[\]]*[)\]]", "", plain(text)).strip()


_FILLER = Words("of the in at on for per and de du la en der des im pro par value values")
TIME = Words(
    "*time* date* ts t epoch unix* *zeit* datum day ymd start end index fecha data tid czas aika tijd время "
    "дата 时间 日期 時間 日時 日付 時刻 时刻 年月日"
)
START = Words(
    "start starts starting begin beginning beginn anfang from von ab van début debut desde inicio "
    "开始 起始 開始"
)
END = Words(
    "end ends ended ending ende stop to until till bis tot eind einde slut fin fine fim hasta he "
    "结束 截止 终止 結束 終了"
)
ISSUE = Words(
    "publi* publish issue issued created creation updated modified received run version export* changed "
    "update generated printed init reference ref_time reftime basetime as_of asof origin vintage erstell* "
    "stand emisi* 发布 更新 创建 起报 上报 导出 发表"
)
YEAR = Words("year yr yyyy jahr année annee año ano anno jaar 年 年份")
MONTH = Words("month mo mon monat mois mes mese maand 月 月份")
DAY = Words("day dy dd tag jour día dia giorno dag 日")
CALENDAR = (YEAR, MONTH, DAY)
HOUR = Words("hour hours hr he h stunde heure heures hora ora uur godzina 小时 时")
MINUTE = Words("minute minutes min minuto 分 分钟")
SECOND = Words("second seconds sec secs s ss sek sekunde seconde segundo 秒")
MILLISECOND = Words("millisecond milliseconds millis msec ms millisekunde 毫秒")
MICROSECOND = Words("microsecond microseconds micros usec us μs 微秒")
HALF = Words("half halbstunde 半小时")
QUARTER = Words("quarter qh viertelstunde 刻")
SETTLEMENT = Words("settlement trading sp ptu isp コマ")
PERIOD = Words(
    "*period *periode *periodo période interval sp ptu isp mtu slot block quarter qh viertelstunde position "
    "time zeit uhrzeit hhmm 时段 时刻 时点 时间 点位 点号 時刻 コマ"
)
SLOT = Words(
    "h hr hour hour_ending he hh t p v q qh sp period interval slot value load stunde heure hora ora uur "
    "第 时段 时刻 时点 点 时 第_点 第_时段 第_时"
)
ZONE = Words("timezone time_zone zeitzone tz offset utc_offset 时区")
TIMES_IN = Words(
    "time_in times_in timestamps_in times_are timestamps_are time_is all_times zeiten zeitangaben "
    "北京时间 世界时"
)
ABOUT_TIME = (
    *(TIME, START, END, YEAR, MONTH, DAY, HOUR, MINUTE, HALF, QUARTER, SETTLEMENT, PERIOD, ZONE, ISSUE),
    Words(
        "timestamp datetime stamp local lokal ortszeit delivery operating oper opr market valid target "
        "forecast sample reading measurement zeitstempel zeitpunkt zeitraum intervall liefer uhr iso "
        "pst cst mst ist et ct pt mt wib brt seconds s ms yy mm hh ss tt jjjj 数据 采集 预测 交易"
    ),
)
UNIT = Words("unit units uom einheit unité unidad eenheid currency währung devise 单位 币种")
FACTOR = Words("multiplier multiplikator factor faktor scale scaling scale_factor scaling_factor 倍率")
NOTE = Words(
    "*quality qualität qualité status flag flags valid validity *_quality *_status *_flag *_flags note notes "
    "remark remarks comment comments kommentar bemerkung 备注 状态 质量 质量码"
)
COUNT = Words("no nr n° # index row line seq sequence record weekday week version 序号 顺序 编号 星期")
QUALITY = Words("*quality qualität qualité status valid validity 质量 质量码 品质 状态")
BAD = Words("bad* invalid comm_fail* ungültig schlecht 无效 *坏*")
PRICE = Words(
    "*price* *preis* *prijs* *pris* prices prix precio prezzo tarif tariff lmp rrp 电价 价格 *价* 価格"
)
AMOUNT = Words("*cost* *kosten* rate value")
BATTERY_POWER = Words(
    "battery batterie batt bat bess ess pcs storage speicher akku power leistung wirkleistung puissance "
    "potencia active real net ac dc p energy energie total avg average mean 电池 储能 功率 有功 电量"
)
ABOUT_VALUES = (
    *(PRICE, AMOUNT, BATTERY_POWER, UNIT),
    Words(
        "spot ahead clearing market excl incl vat netto brutto gross wind solar pv renewable output yield "
        "generation production forecast actual measured load limit export import available capacity charge "
        "pac pdc plant inverter turbine grid site ertrag erzeugung einspeisung "
        "discharge meter counter reading analog step interval soc integral 出力 预测 实际"
    ),
)
CHARGING = Words(
    "charg* lade* laden ladung beladung aufladung charge charging charged carga carica *充电* 充電"
)
DISCHARGING = Words("discharge discharging discharged décharge entlade entladen entladung *放电* 放電")
TYPE = Words("string text float double number numeric integer decimal")
TARGET = Words("valid target delivery")
SIGN = Words("positi* negati* sign vorzeichen 为正 为负")
TOTAL = Words(
    "total totals subtotal subtotals sum summe gesamt* average avg mean mittel* min max minimum maximum "
    "moyenne totaal 合计 总计 小计 平均 最大 最小 汇总"
)
NOT_ACTIVE_POWER = Words("reactive apparent blind* schein* réactive reactiva apparente aparente 无功 视在")
NOT_SOC = Words("dod do_d depth soh so_h health efficiency humidity availability 放电深度 健康")
QUANTITY = {
    SeriesKind.FREQUENCY: Words("*freq* *fréq* frecuencia f 频率"),
    SeriesKind.SOC: Words("soc so_c state_of_charge ladezustand 荷电"),
}
