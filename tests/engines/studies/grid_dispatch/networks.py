"""Small and random networks, and a plain angle formulation that shares nothing with the study."""

import numpy as np
from pyomo.environ import Binary, ConcreteModel, ConstraintList, Objective, SolverFactory, VarList, value
from scipy.sparse.csgraph import connected_components

from tests.engines.studies.grid_dispatch.systems import battery, system, unit


def line(name, first, second, limit_mw=None, reactance_pu=0.1, **fields):
    ends = {"from_bus": first, "to_bus": second}
    return {"name": name, **ends, "reactance_pu": reactance_pu, "limit_mw": limit_mw, **fields}


def triangle(load_mw, limit_mw=60, **network):
    """Cheap power at A and dear power at B serve a load at C. Only the line from A to C has a limit."""
    buses = [{"name": "A"}, {"name": "B"}, {"name": "C", "load_share": 1}]
    lines = [line("AB", "A", "B"), line("BC", "B", "C"), line("AC", "A", "C", limit_mw)]
    units = (
        unit("cheap", 0, 200, 10, bus="A", must_run=True),
        unit("dear", 0, 200, 30, bus="B", must_run=True),
    )
    return system(load_mw, *units, network={"buses": buses, "lines": lines, **network})


def random_case(seed):
    """It has parallel and radial lines, own loads and shares. The seed also chooses the optional parts."""
    random = np.random.default_rng(seed)
    count, steps = int(random.integers(4, 9)), 3
    names = [f"b{k}" for k in range(count)]
    ends = [(k, random.integers(k)) for k in range(1, count)]
    ends += [random.choice(count, 2, replace=False) for _ in range(count - 1)]
    lines = [
        line(f"l{k}", names[a], names[b], limit, random.uniform(0.01, 0.3))
        | ({"emergency_limit_mw": 1.3 * limit} if k % 2 else {})
        for k, ((a, b), limit) in enumerate(zip(ends, random.uniform(45, 150, len(ends)), strict=True))
    ]
    shares = random.dirichlet(np.ones(count - 1))
    buses = [{"name": name, "load_share": share} for name, share in zip(names, shares, strict=False)]
    buses.append({"name": names[-1], "load_mw": random.uniform(-10, 40, steps).tolist()})
    units = [
        unit(f"g{k}", random.uniform(0, 30), random.uniform(80, 220), 0, bus=str(random.choice(names)))
        | {"cost": {"linear": random.uniform(10, 60), "no_load": random.uniform(0, 300)}}
        for k in range(5)
    ]
    network = {"buses": buses, "lines": lines, "line_outages": [[], "all", ["l0", f"l{count}"]][seed % 3]}
    fields = system(random.uniform(150, 380, steps).tolist(), *units, network=network)
    if seed % 2:
        fields["batteries"] = [
            battery(name=f"s{k}", bus=str(random.choice(names)), final_soc=soc, charge_efficiency=0.9)
            for k, soc in enumerate((0.3, 0.6))
        ]
    if seed % 4 == 2:
        fields["unserved_load_cost_per_mwh"] = 500
    if seed % 5 == 3:
        network["overload_cost_per_mwh"] = 40
    return fields


def bus_loads(fields):
    buses, steps = fields["network"]["buses"], len(fields["load_mw"])
    own = {bus["name"]: np.broadcast_to(bus.get("load_mw", 0.0), steps) for bus in buses}
    rest = fields["load_mw"] - sum(own.values())
    return {bus["name"]: own[bus["name"]] + bus.get("load_share", 0) * rest for bus in buses}


def states(network):
    """The lines in service: all of them, and then after each outage that leaves the network whole."""
    places, lines = {bus["name"]: k for k, bus in enumerate(network["buses"])}, network["lines"]
    yield lines
    for lost in lines:
        kept, joined = [each for each in lines if each is not lost], np.zeros((len(places),) * 2)
        for each in kept:
            joined[places[each["from_bus"]], places[each["to_bus"]]] = 1
        is_listed = network["line_outages"] == "all" or lost["name"] in network["line_outages"]
        if is_listed and connected_components(joined, directed=False)[0] == 1:
            yield kept


def between(model, low, high):
    (variable := model.free.add()).bounds = (low, high)
    return variable


def carry(model, network, net):
    """Each state has angles of its own that carry these injections. Returns the cost of the overloads."""
    price = network.get("overload_cost_per_mwh", 0)
    overloads = [
        {each["name"]: between(model, 0, None if price else 0) for each in network["lines"]} for _ in "io"
    ]
    for place, lines in enumerate(states(network)):
        angles, left = {bus: between(model, None, None) for bus in net}, dict(net)
        for each in lines:
            flow = (angles[each["from_bus"]] - angles[each["to_bus"]]) / each["reactance_pu"]
            left[each["from_bus"]] = left[each["from_bus"]] - flow
            left[each["to_bus"]] = left[each["to_bus"]] + flow
            limit = each.get("emergency_limit_mw", each["limit_mw"]) if place else each["limit_mw"]
            for sign in (1, -1):
                model.rows.add(sign * flow <= limit + overloads[place > 0][each["name"]])
        for balance in left.values():
            model.rows.add(balance == 0)
    return price * sum(sum(by_line.values()) for by_line in overloads)


def cost_by_angles(fields, on=None, extra_load=None):
    """None if there is no schedule. `on` fixes the commitment, and `extra_load` is (bus, step, MW)."""
    model, network, loads = ConcreteModel(), fields["network"], bus_loads(fields)
    model.free, model.flags, model.rows = VarList(), VarList(domain=Binary), ConstraintList()
    if extra_load:
        loads[extra_load[0]][extra_load[1]] += extra_load[2]

    cost, stored = (
        0,
        {each["name"]: each["initial_soc"] * each["energy_mwh"] for each in fields.get("batteries", [])},
    )
    for t in range(len(fields["load_mw"])):
        net = {bus: -float(mw[t]) + between(model, 0, 0) for bus, mw in loads.items()}
        for each in fields["units"]:
            state, power = int(on[each["name"]][t]) if on else model.flags.add(), between(model, 0, None)
            model.rows.add(power >= each["min_mw"] * state)
            model.rows.add(power <= each["max_mw"] * state)
            net[each["bus"]] += power
            cost += each["cost"]["linear"] * power + each["cost"]["no_load"] * state
        for each in fields.get("batteries", []):
            charge, discharge, charging = between(model, 0, None), between(model, 0, None), model.flags.add()
            model.rows.add(charge <= each["power_mw"] * charging)
            model.rows.add(discharge <= each["power_mw"] * (1 - charging))
            stored[each["name"]] = stored[each["name"]] + each["charge_efficiency"] * charge - discharge
            model.rows.add((0, stored[each["name"]], each["energy_mwh"]))
            net[each["bus"]] += discharge - charge
        for bus in net if "unserved_load_cost_per_mwh" in fields else ():
            unserved = between(model, 0, max(float(loads[bus][t]), 0))
            net[bus] += unserved
            cost += fields["unserved_load_cost_per_mwh"] * unserved
        cost += carry(model, network, net)
    for each in fields.get("batteries", []):
        model.rows.add(stored[each["name"]] == each["final_soc"] * each["energy_mwh"])
    model.cost = Objective(expr=cost)
    outcome = SolverFactory("highs").solve(model, load_solutions=False, options={"mip_rel_gap": 0})
    if outcome.solver.termination_condition != "optimal":
        return None
    model.solutions.load_from(outcome)
    return value(model.cost)
