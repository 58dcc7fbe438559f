"""A relay between the two stations that loses, delays, repeats and damages messages."""

import heapq
import random
import threading
import time
from collections import Counter

import zmq


class UnreliableNetwork:
    """Each argument is the share of messages, in either direction, that meet that fate."""

    def __init__(self, transmitter, *, lost=0, late=0, repeated=0, cut=0, late_s=0.3, seed=0):
        self.fates = Counter()
        self._shares = {"lost": lost, "late": late, "repeated": repeated, "cut": cut}
        self._shares["delivered"] = 1 - sum(self._shares.values())
        self._late_s, self._random = late_s, random.Random(seed)
        self._context = zmq.Context()
        self._front, self._back = map(self._context.socket, (zmq.ROUTER, zmq.DEALER))
        self.address = f"tcp://127.0.0.1:{self._front.bind_to_random_port('tcp://127.0.0.1')}"
        self._back.connect(transmitter)
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._relay)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._stop.set()
        self._thread.join()
        self._context.destroy(linger=0)

    def _relay(self):
        ends, waiting = [self._front, self._back], []
        while not self._stop.is_set():
            for socket in zmq.select(ends, [], [], 0.01)[0]:
                frames, now_s = socket.recv_multipart(), time.monotonic()
                (fate,) = self._random.choices(*zip(*self._shares.items(), strict=True))
                self.fates[fate] += 1
                if fate == "cut":
                    frames[-1] = frames[-1][: self._random.randrange(len(frames[-1]))]
                delays_s = {"lost": [], "late": [self._late_s], "repeated": [0, self._late_s / 9]}
                for delay_s in delays_s.get(fate, [0]):
                    heapq.heappush(waiting, (now_s + delay_s, 1 - ends.index(socket), frames))
            while waiting and waiting[0][0] <= time.monotonic():
                _, end, frames = heapq.heappop(waiting)
                ends[end].send_multipart(frames, zmq.NOBLOCK)
