import pytest

from app.engines.station.config import Station
from app.engines.studies.storage_operation.case import OperationCase
from app.errors import InvalidInput
from app.schema import parse_data
from tests.support.stations import station_json

OPERATION = {"currency": "EUR", "step_seconds": 3600, "price_per_mwh": [1, 2]}


@pytest.mark.parametrize(
    ("model", "fields", "message"),
    [
        (Station, station_json(currency="eur"), "currency: Input should be three capital letters"),
        (Station, station_json(name="a\tb"), "name: Input should be one line"),
        (Station, station_json(schedule={"day_ahead_at": "4pm"}), "a time from 00:00 to 23:59"),
        (Station, station_json(tariff=[{"from": "0:00", "to": "24:00", "price": 1}]), "00:00 to 24:00"),
        (OperationCase, OPERATION | {"asset": {}}, "asset: Field 'technology' is required"),
        (OperationCase, OPERATION | {"asset": {"technology": "flywheel"}}, "should be one of 'battery'"),
    ],
)
def test_a_refusal_says_in_words_what_the_field_should_be(model, fields, message):
    with pytest.raises(InvalidInput, match=message):
        parse_data(model, fields)
