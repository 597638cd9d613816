import threading
import time
from collections import deque

from gpuqa.video.reading import prefetch


def test_a_producer_that_is_interrupted_as_the_queue_fills_is_woken(monkeypatch):
    class Interrupted(deque):
        """Lets the consumer run just after the producer has counted a full queue."""

        counts = 0

        def __len__(self):
            length = super().__len__()
            if threading.current_thread().name == "gpuqa-decode" and length == 2:
                self.counts += 1
                if self.counts == 2:  # The first count decides only whether to wake the consumer.
                    counted.set()
                    time.sleep(0.2)
            return length

    monkeypatch.setattr(prefetch, "deque", Interrupted)
    counted, seen = threading.Event(), []
    items = prefetch.Prefetcher(range(10), 2)
    assert counted.wait(10)
    consumer = threading.Thread(target=seen.extend, args=(items,), daemon=True)
    consumer.start()
    consumer.join(10)
    assert seen == list(range(10))
