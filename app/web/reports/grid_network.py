"""The network's part of a dispatch's page: line loading, nodal prices, and the limits that bind."""

from collections.abc import Iterator, Sequence
from statistics import fmean

from app.engines.studies.grid_dispatch.result import BindingLimit, LineResult, NetworkResult
from app.series.table import Cell, Table
from app.web import charts
from app.web.charts import Chart, Positions, Trace, limit, percents, step
from app.web.formatting import number, percent
from app.web.reports.report import Column, Figure, as_number, page_table

# A page shows the worst few. The downloads hold every line and bus.
_IN_A_CHART, _AS_BARS, _IN_A_TABLE = 8, 20, 30


def answer(network: NetworkResult) -> str:
    if overloaded := sum(_overload_mw(line) > 0 for line in network.lines.values()):
        return f"{overloaded} of {len(network.lines)} lines {'is' if overloaded == 1 else 'are'} overloaded."
    if full := len({each.line for each in network.binding}):
        return f"{full} of {len(network.lines)} lines {'reaches its' if full == 1 else 'reach their'} limit."
    return "No line reaches its limit."


def figures(network: NetworkResult, currency: str) -> Iterator[Figure]:
    for label, loadings in _loadings(network):
        name = next(iter(loadings))
        yield Figure(f"Highest {label.lower()}", percent(_peak(loadings[name])), f"line {name}")
    prices = [price for bus in network.buses.values() for price in bus.price_per_mwh]
    yield Figure("Nodal prices", f"{number(min(prices), 2)} to {number(max(prices), 2)}", f"{currency}/MWh")


def network_charts(network: NetworkResult, currency: str, time: tuple[Positions, str]) -> Iterator[Chart]:
    """Against time, or as bars if there is only one step."""
    is_one_step = len(time[0]) == 2
    for title, loadings in _loadings(network):
        names = list(loadings)[: _AS_BARS if is_one_step else _IN_A_CHART]
        note = f"The {len(names)} most loaded of {len(loadings)} lines." if len(names) < len(loadings) else ""
        span = (0.0, 105 * max(1.0, _peak(loadings[names[0]])))
        if is_one_step:
            bars = Trace("Loading", percents([loadings[name][0] for name in names]), charts.BLUE, "bar")
            yield Chart(title, names, "Line", "% of the limit", [bars], note, decimals=1, y_range=span)
        else:
            traces = [step(name, percents(loadings[name]), charts.colour(k)) for k, name in enumerate(names)]
            traces.append(limit("Limit", 100.0))
            yield Chart(title, *time, "% of the limit", traces, note, decimals=1, y_range=span)
    prices = {name: bus.price_per_mwh for name, bus in network.buses.items()}
    names = _extremes(network, _AS_BARS if is_one_step else _IN_A_CHART)
    note = f"The dearest and the cheapest of {len(prices)} buses." if len(names) < len(prices) else ""
    if is_one_step:
        bars = Trace("Price", [prices[name][0] for name in names], charts.PRICE, "bar")
        yield Chart("Nodal prices", names, "Bus", f"{currency}/MWh", [bars], note)
    else:
        traces = [step(f"Bus {name}", prices[name], charts.colour(k)) for k, name in enumerate(names)]
        yield Chart("Nodal prices", *time, f"{currency}/MWh", traces, note, wide=True)


def tables(network: NetworkResult, currency: str) -> list[Table]:
    found = [_binding_table(network, currency), _price_table(network, currency)]
    return [table for table in found if table.rows]


def _binding_table(network: NetworkResult, currency: str) -> Table:
    """Overloads come first, and then the limits that cost most."""
    groups: dict[tuple[str, str | None], list[BindingLimit]] = {}
    for each in network.binding:
        groups.setdefault((each.line, each.outage), []).append(each)
    rows: list[list[Cell]] = [
        [line, outage or "none", _spans([each.step for each in group]), group[0].limit_mw, *_worst(group)]
        for (line, outage), group in sorted(groups.items(), key=lambda item: _worst(item[1]), reverse=True)
    ]
    table = Table("binding", ["line", "outage", "steps", "limit", "overload", "price"], rows[:_IN_A_TABLE])
    columns = [
        Column("Line", str, "line"),
        Column("After the outage of", str, "outage"),
        Column("Steps", str, "steps"),
        Column("Limit, MW", as_number(1), "limit"),
        Column("Largest overload, MW", as_number(1), "overload"),
        Column(f"Highest shadow price, {currency}/MWh", as_number(2), "price"),
    ]
    shown = f": the first {_IN_A_TABLE} of {len(rows)}" if len(rows) > _IN_A_TABLE else ""
    return page_table(f"Binding lines and outages{shown}", table.records(), columns)


def _price_table(network: NetworkResult, currency: str) -> Table:
    """Buses with unserved load come first."""
    buses = network.buses
    short = [name for name, bus in buses.items() if any(bus.unserved_mw)]
    names = list(dict.fromkeys([*short, *_extremes(network, _IN_A_TABLE)]))[:_IN_A_TABLE]
    rows = [
        {"bus": name, "mean": fmean(prices), "low": min(prices), "high": max(prices), "short": max(unserved)}
        for name in names
        for prices, unserved in [(buses[name].price_per_mwh, buses[name].unserved_mw)]
    ]
    columns = [
        Column("Bus", str, "bus"),
        Column(f"Mean, {currency}/MWh", as_number(2), "mean"),
        Column("Lowest", as_number(2), "low"),
        Column("Highest", as_number(2), "high"),
        *([Column("Most load unserved, MW", as_number(1), "short")] if short else []),
    ]
    shown = f": {len(names)} of {len(buses)} buses" if len(names) < len(buses) else ""
    return page_table(f"Nodal prices by bus{shown}", rows, columns)


def _loadings(network: NetworkResult) -> Iterator[tuple[str, dict[str, list[float | None]]]]:
    """Of the lines that have a limit, the most loaded first."""
    lines = network.lines.items()
    for title, loadings in (
        ("Line loading", {name: line.loading for name, line in lines if line.limit_mw}),
        (
            "Loading after an outage",
            {name: line.outage_loading for name, line in lines if any(line.outage_loading)},
        ),
    ):
        if loadings:
            yield title, dict(sorted(loadings.items(), key=lambda item: -_peak(item[1])))


def _extremes(network: NetworkResult, most: int) -> list[str]:
    """The dearest and the cheapest buses, in falling order of mean price."""
    names = sorted(network.buses, key=lambda name: -fmean(network.buses[name].price_per_mwh))
    return names if len(names) <= most else names[: most // 2] + names[-most // 2 :]


def _peak(loading: Sequence[float | None]) -> float:
    return max(share or 0.0 for share in loading)


def _overload_mw(line: LineResult) -> float:
    return max(line.overload_mw + (line.outage_overload_mw or []))


def _worst(group: list[BindingLimit]) -> tuple[float, float]:
    overload = max(abs(each.flow_mw) - each.limit_mw for each in group)
    return round(max(overload, 0.0), 2), max(each.shadow_price_per_mwh for each in group)


def _spans(steps: list[int]) -> str:
    """Such as "0 to 3, 7"."""
    known = set(steps)
    firsts, lasts = ([at for at in steps if at + side not in known] for side in (-1, 1))
    return ", ".join(str(a) if a == b else f"{a} to {b}" for a, b in zip(firsts, lasts, strict=True))
