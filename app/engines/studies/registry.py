"""The kinds of study on offer."""

from collections.abc import Mapping
from importlib import import_module
from typing import Any

from app.engines.studies.study import Study
from app.errors import NotFound

Studies = Mapping[str, Study[Any, Any]]

# Each package exposes one `STUDY`. The API and the console list them in this order.
_PACKAGES = [
    "backtest",
    "grid_dispatch",
    "storage_planning",
    "storage_operation",
    "economics",
    "storage_sizing",
    "market_bidding",
    "fleet_dispatch",
]
_ALL: list[Study[Any, Any]] = [import_module(f"app.engines.studies.{name}").STUDY for name in _PACKAGES]

STUDIES: Studies = {study.name: study for study in _ALL}


def find_study(studies: Studies, kind: str) -> Study[Any, Any]:
    if kind not in studies:
        raise NotFound("unknown_study", f"There is no study {kind!r}. The kinds are: {', '.join(studies)}.")
    return studies[kind]
