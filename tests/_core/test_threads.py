import threading

import pytest
from joblib import cpu_count
from threadpoolctl import threadpool_info, threadpool_limits

from sklearn_sketch._core.threads import count_threads, run_chunks


def test_n_jobs():
    assert [count_threads(n) for n in (3, -1, -1000)] == [3, cpu_count(), 1]
    if any(pool["user_api"] == "blas" for pool in threadpool_info()):
        with threadpool_limits(1):
            assert count_threads(None) == 1


def test_every_chunk_runs_once_on_several_threads():
    seen, both = [], threading.Barrier(2, timeout=60)

    def work(chunk):
        if chunk < 2:
            both.wait()
        seen.append(chunk)

    run_chunks(work, range(100), 2)
    assert sorted(seen) == list(range(100))


@pytest.mark.parametrize("error", [ValueError, KeyboardInterrupt])
def test_an_error_stops_the_work_and_the_threads(error):
    seen, before = [], threading.active_count()

    def work(chunk):
        seen.append(chunk)
        raise error

    with pytest.raises(error):
        run_chunks(work, range(100), 3)
    assert len(seen) <= 3
    assert threading.active_count() <= before
