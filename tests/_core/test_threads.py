import os
import subprocess
import sys
import threading

import pytest
from joblib import cpu_count
from threadpoolctl import threadpool_info, threadpool_limits

from sklearn_sketch._core.threads import count_threads, run_chunks

# Eight cores, and a BLAS that threadpoolctl cannot see, as with Apple's Accelerate.
WITH_ACCELERATE = """
import os
import joblib
from threadpoolctl import ThreadpoolController, threadpool_info, threadpool_limits

def count():
    import threadpoolctl
    from sklearn_sketch._core import threads

    def without_blas():
        found = threadpoolctl.ThreadpoolController()
        return found.select(user_api="openmp")

    threads.ThreadpoolController, threads.cpu_count = without_blas, lambda: 8
    return threads.count_threads(None)

print(count())
with threadpool_limits(3):
    has_openmp = any(pool["user_api"] == "openmp" for pool in threadpool_info())
    print(count() if has_openmp else 3)
with joblib.parallel_config("loky", inner_max_num_threads=2):
    print(*joblib.Parallel(2)([joblib.delayed(count)()]))
for value in "5", "4,2", "", "0", "many":
    os.environ["VECLIB_MAXIMUM_THREADS"] = value
    print(count())
"""


def test_n_jobs():
    assert [count_threads(n) for n in (3, -1, -1000)] == [3, cpu_count(), 1]
    if any(pool["user_api"] == "blas" for pool in threadpool_info()):
        with threadpool_limits(1):
            assert count_threads(None) == 1


@pytest.mark.slow
def test_limits_on_threads_hold_where_blas_cannot_be_asked():
    environment = {k: v for k, v in os.environ.items() if not k.endswith("_THREADS")}
    result = subprocess.run(
        [sys.executable, "-c", WITH_ACCELERATE],
        env={**environment, "OMP_NUM_THREADS": "8"},
        capture_output=True,
        text=True,
    )
    assert result.stdout.split() == list("83254888"), result.stderr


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
