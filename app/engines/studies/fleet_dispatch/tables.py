"""The result as tables."""

from collections.abc import Iterator

from app.engines.studies.fleet_dispatch.result import AssetInstruction, CentreInstruction, FleetResult
from app.series.table import Cell, Columns, Table, step_columns


def fleet_tables(result: FleetResult) -> list[Table]:
    timing = step_columns(result.start, result.step_seconds, len(result.target_mw))
    target = timing | {
        "target_mw": result.target_mw,
        "power_mw": result.centres[result.target_centre].power_mw,
        "shortfall_mw": result.shortfall_mw,
        **{f"{side}_side_mw": power for side, power in result.power_by_side_mw.items()},
    }
    centres: dict[str, Columns] = {
        name: {
            "level": [centre.level] * len(centre.power_mw),
            **timing,
            "power_mw": centre.power_mw,
            "own_assets_mw": centre.own_assets_mw,
            **{f"flexible_{field}": values for field, values in centre.flexibility},
        }
        for name, centre in result.centres.items()
    }
    instructions = {
        name: timing | {"power_mw": a.power_mw, "soc": a.soc} for name, a in result.assets.items()
    }
    assets = [dict(asset, asset=name) for name, asset in result.assets.items()]
    return [
        Table.from_columns("target", target),
        Table.from_groups("centre_instructions", "centre", centres),
        Table.from_groups("asset_instructions", "asset", instructions),
        Table.from_records("assets", ["asset", "centre", "level", "side", "technology", "cost"], assets),
        tree_table(result),
    ]


def tree_table(result: FleetResult) -> Table:
    """From the target's centre down. Each centre is followed by its assets, then by the centres below it."""

    def row(name: str, depth: int, kind: str, part: CentreInstruction | AssetInstruction) -> list[Cell]:
        hours = result.step_seconds / 3600
        energy = (sum(max(sign * mw, 0.0) for mw in part.power_mw) * hours for sign in (1, -1))
        return [name, depth, part.level, kind, *energy, part.cost]

    def branch(centre: str, depth: int) -> Iterator[list[Cell]]:
        yield row(centre, depth, "centre", result.centres[centre])
        for name, asset in result.assets.items():
            if asset.centre == centre:
                yield row(name, depth + 1, asset.technology, asset)
        for name, child in result.centres.items():
            if child.parent == centre:
                yield from branch(name, depth + 1)

    columns = ["name", "depth", "level", "kind", "discharged_mwh", "charged_mwh", "cost"]
    return Table("tree", columns, list(branch(result.target_centre, 0)))
