"""Studies in threads leave the number of BLAS threads as it was."""

from concurrent.futures import ThreadPoolExecutor

import scipy.linalg  # noqa: F401
from threadpoolctl import threadpool_info, threadpool_limits

from mfuq_ot.ladder.threads import one_thread


def counts():
    return {
        library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"
    }


def test_the_first_thread_in_may_be_the_first_out():
    first, second = one_thread(), one_thread()
    with threadpool_limits(2, "blas"), ThreadPoolExecutor(1) as other:
        before = counts()
        first.__enter__()
        other.submit(second.__enter__).result()
        assert counts() == other.submit(counts).result() == {1}
        first.__exit__(None, None, None)
        other.submit(second.__exit__, None, None, None).result()
        assert counts() == other.submit(counts).result() == before


def test_a_nested_use_keeps_the_limit():
    with threadpool_limits(2, "blas"):
        before = counts()
        with one_thread():
            with one_thread():
                pass
            assert counts() == {1}
        assert counts() == before
