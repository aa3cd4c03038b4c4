import threading

import pytest

from pipetwin_core.common.threads import one_ahead


@pytest.mark.parametrize("count", [0, 1, 5])
def test_results_come_in_order_and_only_one_item_is_read_ahead(count):
    readers = []

    def items():
        for item in range(count):
            readers.append(threading.current_thread())
            yield item

    found = [(result, len(readers)) for result in one_ahead(str, items())]
    assert found == [(str(item), min(item + 2, count)) for item in range(count)]
    assert set(readers) <= {threading.current_thread()}


def test_a_failure_comes_in_its_turn_and_leaves_no_thread():
    before, results = set(threading.enumerate()), one_ahead(int, ["1", "two", "3"])
    assert next(results) == 1
    with pytest.raises(ValueError, match="two"):
        next(results)
    assert set(threading.enumerate()) <= before
