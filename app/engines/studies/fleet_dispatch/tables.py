"""A fleet result as tables. Each has a row for every name and step, so that no name becomes a heading."""

from app.engines.studies.fleet_dispatch.result import FleetResult, Flexibility
from app.engines.studies.storage_operation.tables import column_table, step_columns
from app.series.table import Table


def fleet_tables(result: FleetResult) -> list[Table]:
    timing = step_columns(result.start, result.step_seconds, len(result.target_mw))
    times = list(zip(*timing.values(), strict=True))
    target = timing | {
        "target_mw": result.target_mw,
        "power_mw": result.centres[result.target_centre].power_mw,
        "shortfall_mw": result.shortfall_mw,
        **{f"{side}_side_mw": power for side, power in result.power_by_side_mw.items()},
    }
    centres = [
        (name, centre.level, *time, *values)
        for name, centre in result.centres.items()
        for time, *values in zip(
            times, centre.power_mw, centre.own_assets_mw, *dict(centre.flexibility).values(), strict=True
        )
    ]
    instructions = [
        (name, *time, power, soc)
        for name, asset in result.assets.items()
        for time, power, soc in zip(times, asset.power_mw, asset.soc, strict=True)
    ]
    assets = [(name, a.centre, a.level, a.side, a.technology, a.cost) for name, a in result.assets.items()]
    flexible = [f"flexible_{field}" for field in Flexibility.model_fields]
    return [
        column_table("target", target),
        Table(
            "centre_instructions",
            ["centre", "level", *timing, "power_mw", "own_assets_mw", *flexible],
            centres,
        ),
        Table("asset_instructions", ["asset", *timing, "power_mw", "soc"], instructions),
        Table("assets", ["asset", "centre", "level", "side", "technology", "cost"], assets),
    ]
