import threading

import pytest
from threadpoolctl import threadpool_info

from jeeg import threads


@pytest.fixture(autouse=True)
def four_cores(monkeypatch):
    monkeypatch.setattr(threads, "cores", lambda: 4)


def blas_threads():
    return [library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"]


def test_items_run_side_by_side_and_inner_calls_in_turn():
    meeting = threading.Barrier(4, timeout=60)

    def outer(item):
        meeting.wait()
        assert set(threads.in_threads(lambda _: threading.get_ident(), range(3))) == {threading.get_ident()}
        return item, set(blas_threads()) <= {1}

    assert list(threads.in_threads(outer, range(4))) == [(item, True) for item in range(4)]


def test_an_error_arrives_and_leaves_nothing_behind():
    before = blas_threads()
    with pytest.raises(ZeroDivisionError):
        list(threads.in_threads(lambda item: 1 / item, [1, 0, 2]))
    assert blas_threads() == before
    assert threading.get_ident() not in threads.in_threads(lambda _: threading.get_ident(), range(2))
