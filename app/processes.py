"""The one way to start a Python child process."""

import multiprocessing
import os
from typing import Any


def child_processes(method: str) -> Any:
    """A context of `multiprocessing` whose children import nothing from the working directory.

    They are started with `python -c`, which would prefer any `app.py` or `random.py` that lies there.
    """
    os.environ["PYTHONSAFEPATH"] = "1"
    return multiprocessing.get_context(method)
