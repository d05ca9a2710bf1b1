from datetime import UTC, datetime, timedelta

import pytest

from app.clock import SteadyClock

START = 1_800_000_000.123456


class Machine:
    def __init__(self):
        self.wall, self.monotonic = START, 50.0
        self.clock = SteadyClock(lambda: self.wall, lambda: self.monotonic)

    def after(self, seconds, step=0.0):
        self.wall, self.monotonic = self.wall + seconds + step, self.monotonic + seconds
        return self.clock().timestamp() - START


def test_it_is_the_machines_time_and_follows_a_step_forward():
    machine = Machine()
    assert machine.after(10) == pytest.approx(10)
    assert machine.after(1, step=3600) == pytest.approx(3611)
    assert machine.clock.lead == timedelta(0)


def test_it_can_wait_at_a_step_forward_and_then_never_follows_one_that_is_undone():
    machine = Machine()
    machine.clock.waits_at_steps = True
    assert machine.after(1, step=20) == pytest.approx(21)
    assert machine.after(1, step=3600) == pytest.approx(22)
    assert (machine.clock.step_ahead, machine.clock.lead) == (timedelta(hours=1), timedelta(0))
    assert machine.after(1, step=-3600) == pytest.approx(23)
    machine.clock.follow_step(timedelta(hours=1))
    assert machine.after(1, step=600) == pytest.approx(24)
    machine.clock.follow_step(machine.clock.step_ahead)
    assert machine.after(1) == pytest.approx(625)


def test_after_a_step_back_it_runs_a_tenth_slower_until_the_machine_has_caught_up():
    machine = Machine()
    assert machine.after(0, step=-30) == pytest.approx(0, abs=1e-6)
    assert machine.after(100) == pytest.approx(90)
    assert machine.clock.lead.total_seconds() == pytest.approx(20)
    assert machine.after(200) == pytest.approx(270)
    assert machine.after(100) == pytest.approx(370)


@pytest.mark.parametrize("step_s", [8 * 3600, START])
def test_no_step_back_is_large_enough_to_be_followed(step_s):
    assert Machine().after(10, step=-step_s) == pytest.approx(9, abs=1e-5)


def test_it_passes_another_process_stamp_to_the_microsecond_unless_that_is_far_ahead():
    for microsecond in range(0, 1_000_000, 7919):
        clock, stamped = (
            Machine().clock,
            datetime.fromtimestamp(START + 3, UTC).replace(microsecond=microsecond),
        )
        clock.catch_up(stamped)
        assert stamped <= clock() < stamped + timedelta(milliseconds=1)
    clock.catch_up(stamped + timedelta(minutes=10), timedelta(minutes=5))
    assert clock() < stamped + timedelta(milliseconds=1)
