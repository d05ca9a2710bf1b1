"""What is connected to what. Buses and lines are known by their places in the network's lists."""

from collections.abc import Sequence

Ends = Sequence[tuple[int, int]]


def islands(buses: int, ends: Ends) -> list[list[int]]:
    """The sets of buses that lines join, the largest first."""
    found: dict[int, list[int]] = {}
    _, parents, order = _spanning_forest(buses, ends)
    roots = list(range(buses))
    for bus in order:
        roots[bus] = roots[parents[bus]]
    for bus, root in enumerate(roots):
        found.setdefault(root, []).append(bus)
    return sorted(found.values(), key=len, reverse=True)


def bridges(buses: int, ends: Ends) -> set[int]:
    """The lines whose outage splits the network: those of a spanning tree that lie on no loop."""
    feeders, parents, order = _spanning_forest(buses, ends)
    rank, tree = {bus: place for place, bus in enumerate(order)}, set(feeders.values())
    found = set(tree)
    for line, (first, second) in enumerate(ends):
        while line not in tree and first != second:
            first, second = sorted((first, second), key=rank.__getitem__)
            found.discard(feeders[second])
            second = parents[second]
    return found


def _spanning_forest(buses: int, ends: Ends) -> tuple[dict[int, int], dict[int, int], list[int]]:
    """The line that feeds each bus, the bus that it comes from, and the buses in the order reached."""
    neighbours: list[list[tuple[int, int]]] = [[] for _ in range(buses)]
    for line, (first, second) in enumerate(ends):
        neighbours[first].append((line, second))
        neighbours[second].append((line, first))
    feeders: dict[int, int] = {}
    parents: dict[int, int] = {}
    for root in range(buses):
        reached = [] if root in parents else [root]
        parents.setdefault(root, root)
        for bus in reached:
            for line, other in neighbours[bus]:
                if other not in parents:
                    feeders[other], parents[other] = line, bus
                    reached.append(other)
    return feeders, parents, list(parents)
