"""Groups whose ranks are threads, for tests of what is split that need no launcher."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from rhogpu.parallel.group import Group
from rhogpu.parallel.split import Split, even_bounds


class _Request:
    """Data move only once both ends are posted and one is tested, as in MPI's long messages."""

    def __init__(self, post, array, tag):
        self.post, self.tag, self.done = post, tag, False
        assert array.flags.c_contiguous
        self.data = array.reshape(-1).view(np.uint8)

    def Test(self):
        self.post.deliver()
        return self.done

    def Cancel(self):
        with self.post.lock:
            if self in self.post.receives:
                self.post.receives.remove(self)
                self.done = True


class _Post:
    """What is on its way from one rank to another."""

    def __init__(self):
        self.lock, self.sends, self.receives = threading.RLock(), [], []

    def deliver(self):
        with self.lock:
            for receive in list(self.receives):
                if send := next((s for s in self.sends if s.tag == receive.tag), None):
                    receive.data[:] = send.data
                    self.sends.remove(send)
                    self.receives.remove(receive)
                    send.done = receive.done = True


class ThreadTransport:
    takes_device_memory = False

    def __init__(self, posts, rank):
        self.posts, self.rank, self.size = posts, rank, len(posts)

    def send(self, messages, tag, into):
        for array, rank in messages:
            post = self.posts[self.rank][rank]
            with post.lock:
                post.sends.append(request := _Request(post, array, tag))
            into.append(request)

    def receive(self, messages, tag, into):
        for array, rank in messages:
            post = self.posts[rank][self.rank]
            with post.lock:
                post.receives.append(request := _Request(post, array, tag))
            into.append(request)

    def probe(self, source, tag):
        for rank in range(self.size) if source is None else [source]:
            post = self.posts[rank][self.rank]
            with post.lock:
                post.deliver()
                if send := next((s for s in post.sends if tag in (None, s.tag)), None):
                    return send.tag, send.data.size
        return None


def transports(count):
    posts = [[_Post() for _ in range(count)] for _ in range(count)]
    return [ThreadTransport(posts, rank) for rank in range(count)]


def on_ranks(count, work, together=True):
    """What `work(group)` returns on each of `count` ranks."""

    def run(transport):
        group = Group(transport)
        if not together:
            return work(group)
        with group.together():
            return work(group)

    with ThreadPoolExecutor(count) as pool:
        return list(pool.map(run, transports(count)))


def on_split(count, slices, work, layer=1):
    """What `work(split)` returns on each of `count` ranks that share `slices`."""
    bounds = even_bounds(slices, count, layer)
    return on_ranks(count, lambda group: work(Split(bounds, group)))
