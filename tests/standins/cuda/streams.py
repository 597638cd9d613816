"""Streams and events, which tell torch's race detector what is ordered."""

import itertools
import threading
from collections import Counter, defaultdict

import torch
from torch.cuda._sanitizer import EventHandler


class Timeline:
    def __init__(self):
        self.lock, self.detector, self.ids = threading.RLock(), EventHandler(), itertools.count(1)
        self.races, self.waits = [], Counter()  # The host's waits, by what it waited for.
        self._host = Stream(self, None)

    def access(self, stream, name, reads=(), writes=()):
        """The detector takes any key for a piece of memory."""
        with self.lock:
            self.races += self.detector._handle_kernel_launch(
                stream.id, {*reads} - {*writes}, {*writes}, set(), name, defaultdict(list)
            )

    def write_on_host(self, key):
        with self.lock:
            self.access(self._host, "a write by the host", writes=[key])
            self.detector._handle_stream_synchronization(self._host.id)


class Stream:
    def __init__(self, timeline, index):
        self.timeline, self.index, self.id = timeline, index, next(timeline.ids)
        with timeline.lock:
            timeline.detector._handle_stream_creation(self.id)

    @property
    def device(self):
        return torch.device("cuda", self.index)

    def wait_stream(self, other):
        with self.timeline.lock:
            self.timeline.detector._handle_event_wait(other.record_event().id, self.id)

    def record_event(self):
        event = Event(self.timeline)
        event.record(self)
        return event

    def synchronize(self):
        with self.timeline.lock:
            self.timeline.waits["stream"] += 1
            self.timeline.detector._handle_stream_synchronization(self.id)


class Event:
    def __init__(self, timeline, blocking=False):
        self.timeline, self.id = timeline, next(timeline.ids)
        with timeline.lock:
            timeline.detector._handle_event_creation(self.id)

    def record(self, stream):
        with self.timeline.lock:
            self.timeline.detector._handle_event_record(self.id, stream.id)

    def synchronize(self):
        with self.timeline.lock:
            self.timeline.waits["event"] += 1
            self.timeline.detector._handle_event_synchronization(self.id)

    def query(self):
        """The device is as late as it may be: done only with what the host has waited for."""
        syncs = self.timeline.detector.syncs
        recorded = syncs.recorded_sync_states[self.id].items()
        return all(done <= syncs.host_sync_state.get(stream, 0) for stream, done in recorded)
