"""The real service on a given port, with a clock that is shifted by the seconds in a file."""

import sys
from datetime import UTC, datetime, timedelta
from pathlib import Path

import uvicorn

from app.application import create_app
from app.operations.context import open_context
from app.operations.service import Service
from app.settings import load_settings


def clock():
    return datetime.now(UTC) + timedelta(seconds=float(Path(sys.argv[2]).read_text()))


if __name__ == "__main__":
    app = create_app(Service(open_context(load_settings(), clock)))
    uvicorn.run(app, host="127.0.0.1", port=int(sys.argv[1]), log_level="warning")
