from app.gateway.readings import Reading
from app.gateway.spool import Spool


def readings(times, kind="soc"):
    return [Reading(kind, time_ms, 0.5) for time_ms in times]


def test_readings_wait_in_order_across_a_restart_until_they_are_removed(tmp_path):
    spool = Spool(tmp_path / "readings.db", 100)
    spool.add(readings(range(5)) + readings([9], "frequency"))
    spool.remove(spool.oldest("soc", 2))
    spool.redate(4, 100)
    spool.close()
    spool = Spool(tmp_path / "readings.db", 100)
    assert spool.oldest("soc", 10).readings == readings([2, 3, 104])
    assert spool.oldest("frequency", 10).readings == readings([109], "frequency")


def test_a_full_buffer_drops_the_oldest_says_so_and_stops_growing(tmp_path):
    spool = Spool(tmp_path / "readings.db", 1000)
    for start in range(0, 50_000, 500):
        spool.add(readings(range(start, start + 500)))
    assert (spool.oldest("soc", 5000).readings, spool.has_dropped) == (readings(range(49_000, 50_000)), True)
    spool.close()
    assert (tmp_path / "readings.db").stat().st_size < 100_000


def test_a_damaged_file_is_set_aside_and_readings_wait_in_memory_meanwhile(tmp_path):
    (tmp_path / "readings.db").write_bytes(b"not a database" * 100)
    spool = Spool(tmp_path / "readings.db", 3)
    spool.add(readings(range(5)))
    assert (spool.is_failing, (tmp_path / "readings.damaged").exists()) == (True, True)
    spool.remove(spool.oldest("soc", 1))
    assert spool.oldest("soc", 10).readings == readings([3, 4])
