"""Units, zones, labels and signs, spelt in many ways. A wrong value never comes without its own warning."""

from collections import Counter
from datetime import UTC, datetime, timedelta
from random import Random
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from app.errors import InvalidInput
from app.series.grid import to_ms
from tests.series.reading import codes, read

START, STEP = datetime(2025, 6, 17, 8, tzinfo=UTC), timedelta(minutes=15)
STATION = "America/Denver"
# A spelling is its words. A ? stands for an invented word, which no list can hold.
ZONES = {
    "UTC": ["UTC", "GMT", "Zulu", "?"],
    "Europe/Berlin": ["CET", "CEST", "MEZ", "?", "UTC+2", "GMT+02:00", "UTC plus 2", "UTC ? 2"],
    "Etc/GMT-1": ["UTC+1", "CET no DST", "CET ?", "MEZ Winterzeit"],
    "America/New_York": ["EPT", "EDT", "ET", "Eastern"],
    "Asia/Tokyo": ["JST", "?"],
    STATION: ["", "local"],
}
LABELS = {
    "start": ["", "start", "beginning", "from", "Beginn"],
    "end": ["end", "ending", "to", "Ende", "bis", "?"],
}
TIMES = ["time", "timestamp", "interval", "period", "date time", "Zeit", "delivery period"]
# Each unit, under how many of it make one of the stored unit.
PRICES = {
    1: ["EUR MWh", "EUR per MWh", "EUR/MWh", "€/MWh", "euro MWh"],
    0.001: ["EUR kWh", "€/kWh", "EUR per kWh", "kEUR/MWh", "thousand EUR MWh", "TEUR/MWh"],
    0.1: [
        *("ct kWh", "ct/kWh", "cent kWh", "cents per kWh", "c/kWh", "c kWh", "EUR ct kWh", "euro cent kWh"),
        *("c€/kWh", "ct EUR/kWh", "? kWh", "?/kWh", "EUR ? kWh", "? EUR/kWh", "EUR/100 kWh", "EUR/kWh x100"),
    ],
    100: ["ct MWh", "0.01 EUR/MWh", "EUR/MWh *100", "EUR cents/MWh", "hundredths EUR MWh"],
}
POWERS = {
    1: ["MW", "megawatt", "千kW", "thousand kW", "1000 kW", "10^3 kW", "kW x1000", "? kW", "тыс. кВт"],
    0.1: ["万kW", "万千瓦", "10^4 kW", "10 MW", "MW ?"],
    10: ["0.1 MW", "百kW", "MW x10", "100 kW", "? MW"],
    1000: ["kW", "kilowatts", "千瓦", "kWac"],
}
SIGNS = {
    1: ["battery", "discharge", "Entladung"],
    -1: ["charge", "battery charging", "Speicher ladung", "battery ?"],
}
STYLES = [
    " ".join,
    "_".join,
    "-".join,
    lambda words: "_".join(words).lower(),
    lambda words: "_".join(words).upper(),
    lambda words: "".join(word[0].upper() + word[1:] for word in words),
    lambda words: "".join(words).lower(),
    lambda words: "".join(words).upper(),
]


class Spelt:
    def __init__(self, random):
        self.random = random
        self.kind = random.choice(["price", "renewable_power", "battery_power"])
        zone, zone_words = self.pick(ZONES)
        label, label_words = self.pick(LABELS)
        factor, unit_words = self.pick(PRICES if self.kind == "price" else POWERS)
        sign, name = self.pick(SIGNS) if self.kind == "battery_power" else (1, self.kind.split("_")[-1])
        time_words = random.sample([random.choice(TIMES), label_words], 2)
        self.header = f"{self.spell(' '.join(time_words), zone_words)},{self.spell(name, unit_words)}"
        sizes = np.array([2.0, 2.5, 1.5, 2.25]) * (40 if self.kind == "price" else 1)
        self.values, self.times = sign * sizes, [START + k * STEP for k in range(4)]
        written = [(at + STEP * (label == "end")).astimezone(ZoneInfo(zone)) for at in self.times]
        self.rows = [
            f"{at:%Y-%m-%d %H:%M},{size * factor:g}" for at, size in zip(written, sizes, strict=True)
        ]

    def pick(self, spellings):
        meaning = self.random.choice(list(spellings))
        invented = "".join(self.random.choice("bgjlrvz") + self.random.choice("aiou") for _ in range(3))
        return meaning, self.random.choice(spellings[meaning]).replace("?", invented)

    def spell(self, name, remark):
        style, form = self.random.choice(STYLES), self.random.choice(["after", "before", "({})", "[{}]"])
        if remark and "{" in form:
            return f"{style(name.split())} {form.format(remark)}"
        return style((f"{name} {remark}" if form == "after" else f"{remark} {name}").split())


def outcome(spelt):
    try:
        intake = read("\n".join([spelt.header, *spelt.rows]), spelt.kind, zone=STATION)
    except InvalidInput as error:
        return (
            "refused"
            if error.context.get("parameter") == "unit" or "currency" in error.code
            else error.detail
        )
    values, warned = intake.samples.value, set(codes(intake, but=()))
    shift = (intake.samples.time[0] - to_ms(spelt.times[0])) / 3.6e6
    # Zones differ by whole hours, and a wrong label shifts by a quarter.
    wrong = {
        "timezone_assumed": round(shift) != 0,
        "label_assumed": shift % 1 != 0,
        "unit_assumed": not np.allclose(np.abs(values), np.abs(spelt.values)),
        "sign_assumed": values[0] * spelt.values[0] < 0,
    }
    needed = {code for code, is_wrong in wrong.items() if is_wrong}
    assert needed <= warned, spelt.header
    return "warned" if needed else "right"


@pytest.mark.parametrize("seed", range(2))
def test_a_wrong_value_never_comes_without_the_warning_for_its_cause(seed):
    random = Random(seed)
    outcomes = Counter(outcome(Spelt(random)) for _ in range(300))
    assert set(outcomes) == {"right", "warned", "refused"}
    # Refusing or doubting everything would pass too.
    assert outcomes["right"] >= 60


@pytest.mark.parametrize(
    "time", ["UTCTimestamp", "timestamputc", "INTERVALSTARTTIME_GMT", "Zeit (UTC)", "UTC时间"]
)
@pytest.mark.parametrize(
    "price", ["price_ct_kwh", "PriceCtPerKWh", "Preis [ct/kWh]", "spot_eur_cent_kwh", "c€/kWh"]
)
def test_a_header_that_is_wholly_understood_has_no_warning(time, price):
    intake = read(f"{time},{price}\n2025-06-17 08:00,8.4\n2025-06-17 08:15,8.5", zone=STATION)
    assert (intake.samples.time[0], intake.samples.value[0], intake.report.warnings) == (to_ms(START), 84, [])


@pytest.mark.parametrize("name", ["price_p_kwh", "Rate (p/kWh)", "pence per kWh", "Price (GBp/kWh)"])
def test_pence_are_not_pounds(name):
    assert read(f"time,{name}\n2025-06-17 08:00,8.4", currency="GBP").samples.value.tolist() == [84]
