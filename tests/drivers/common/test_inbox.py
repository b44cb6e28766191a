import queue
import threading

import pytest

from drivers.common.inbox import Inbox


def test_time_out_that_ends_at_once_does_not_wait_for_ever():
    inbox = Inbox()
    for item in range(1000):
        inbox.put(item)
        assert inbox.get() == item
        with pytest.raises(queue.Empty):
            inbox.get(timeout=1e-7)


def test_items_from_several_threads_all_arrive_in_each_ones_order():
    inbox, writers = Inbox(), range(4)
    for writer in writers:
        threading.Thread(target=lambda w=writer: [inbox.put((w, n)) for n in range(2000)]).start()
    arrived = [inbox.get(timeout=30) for _ in range(8000)]
    for writer in writers:
        assert [n for w, n in arrived if w == writer] == list(range(2000))
    assert inbox.empty()
