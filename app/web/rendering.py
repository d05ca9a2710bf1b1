"""Templates and the files that go with them."""

from importlib.util import find_spec
from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from app import __version__
from app.web import formatting, plain_text

STATIC = Path(__file__).parent / "static"

templates = Environment(
    loader=FileSystemLoader(Path(__file__).parent / "templates"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
templates.filters.update(
    {name: getattr(formatting, name) for name in ("number", "percent", "money", "age", "words", "cell")}
)
templates.filters.update(day=plain_text.day_text, moment=plain_text.moment_text, plain=plain_text.plain)
templates.filters.update(path=plain_text.path_text, value=plain_text.value_text)
templates.globals["version"] = __version__


def plotly_script() -> Path:
    """The copy that the plotly package ships. Importing the package itself would only cost time."""
    package = find_spec("plotly")
    if package is None or package.origin is None:
        raise ModuleNotFoundError("plotly is not installed")
    return Path(package.origin).parent / "package_data" / "plotly.min.js"
