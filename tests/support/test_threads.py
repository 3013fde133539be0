import threading

import pytest

from graphon_control.support import threads

pytestmark = pytest.mark.usefixtures("three_cores")


def test_results_come_in_the_order_of_the_items():
    together = threading.Barrier(3, timeout=60)

    def square(number):
        together.wait()
        return number**2

    assert threads.map_in_threads(square, range(30)) == [number**2 for number in range(30)]


@pytest.mark.parametrize("in_caller", [False, True])
def test_an_error_in_any_thread_reaches_the_caller(in_caller):
    caller, together = threading.current_thread(), threading.Barrier(3, timeout=60)

    def fail(_):
        together.wait()
        if (threading.current_thread() is caller) == in_caller:
            raise KeyError("lost")

    with pytest.raises(KeyError, match="lost"):
        threads.map_in_threads(fail, range(3))
