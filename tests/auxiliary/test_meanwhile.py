"""Work that the caller does while its workers are busy changes no result."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

import flintcore as fc
from flintcore.support.runtime import meanwhile, parallel_map, running


def test_without_workers_a_chore_runs_once_at_the_end():
    done = []
    with meanwhile(lambda: done.append("chore")):
        done.extend(parallel_map(abs, [-1, -2]))
    assert done == [1, 2, "chore"]


def test_a_chore_runs_once_while_the_tasks_wait():
    released, runs = threading.Event(), []

    def chore():
        runs.append(1)
        released.set()

    with ThreadPoolExecutor(2) as pool, running(None, pool), meanwhile(chore):
        assert list(parallel_map(released.wait, [20, 20])) == [True, True]
        assert list(parallel_map(abs, [-1])) == [1]
    assert runs == [1]


@pytest.mark.parametrize("near", [None, "0.583"])
@pytest.mark.slow
def test_the_choice_of_root_is_the_serial_one(near):
    vortex = fc.catalogue("vortex")
    serial = fc.approximate(vortex, order=10, near=near)
    with ThreadPoolExecutor(2) as pool:
        shared = fc.approximate(vortex, order=10, near=near, executor=pool)
    for name in ("polynomial", "parameters", "roots", "neighbours", "doubtful", "runners_up"):
        assert getattr(shared, name) == getattr(serial, name)
