import math

import pytest

from app.engines.solver.budget import Deadline, TimeBudget, relative_gap


@pytest.mark.parametrize(
    ("cost", "bound", "gap"),
    [(200, 190, 0.05), (-200, -210, 0.05), (0, -0.5, 0.5), (100, 101, 0), (math.inf, 5, math.inf)],
)
def test_the_gap_is_a_share_of_the_cost_or_of_one(cost, bound, gap):
    assert relative_gap(cost, bound) == pytest.approx(gap)


def test_a_shorter_deadline_never_ends_after_the_one_it_lies_within(solver_clock):
    deadline = Deadline(10)
    solver_clock.now = 7
    assert [deadline.within(seconds).seconds_left for seconds in (2, 5)] == [2, 3]
    solver_clock.now = 11
    assert (deadline.has_passed, deadline.seconds_left, deadline.within(5).has_passed) == (True, 0, True)


def test_time_that_one_search_leaves_goes_to_the_next(solver_clock):
    request = TimeBudget(100)
    assert request.next_search(0.01, time_share=0.5).deadline.seconds_left == 50
    solver_clock.now = 20
    assert request.next_search(0.01, time_share=0.5).deadline.seconds_left == 40


def test_only_a_search_without_a_solution_may_use_the_time_of_later_ones(solver_clock):
    search = TimeBudget(100).next_search(0.01, time_share=0.25)
    assert search.active_deadline.seconds_left == 100
    search.incumbent = 5.0
    assert search.active_deadline.seconds_left == 25


def test_a_bound_at_the_cutoff_proves_the_gap_and_never_falls():
    search = TimeBudget(100).next_search(0.01)
    search.incumbent = 1000.0
    search.raise_bound(989.9)
    assert not search.is_proven
    search.raise_bound(search.cutoff)
    search.raise_bound(0.0)
    assert (search.is_proven, search.bound) == (True, pytest.approx(990))


def test_progress_rises_over_the_searches_and_a_repeated_report_waits(solver_clock):
    reports = []
    request = TimeBudget(100, reports.append)
    first = request.next_search(0.01, "first", progress_share=0.2)
    first.report("solving", 0.5)
    first.report("solving", 0.6)
    solver_clock.now = 1
    first.report("solving", 0.4)
    request.next_search(0.01, progress_share=0.8).report("proving", incumbent=100, bound=98)
    assert [(each.detail, each.fraction, each.gap) for each in reports] == [
        ("first: solving", 0.1, None),
        ("first: solving", 0.1, None),
        ("proving", pytest.approx(0.6), 0.02),
    ]
