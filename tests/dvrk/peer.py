"""roslibpy, a client that we did not write. Its reactor needs a process of its own."""

import multiprocessing
from collections import defaultdict
from multiprocessing.managers import BaseManager


class Peer:
    def __init__(self, port):
        import roslibpy

        self._library = roslibpy
        self._ros = roslibpy.Ros("127.0.0.1", port)
        self._ros.run(60)
        self._topics = {}
        self._heard = defaultdict(list)
        self._order = []

    def subscribe(self, name, message_type, **options):
        def hear(message):
            self._heard[name].append(dict(message))
            self._order.append((name, dict(message)))

        roslibpy = self._library
        roslibpy.Topic(self._ros, name, message_type, **options).subscribe(hear)

    def advertise(self, name, message_type):
        self._topics[name] = self._library.Topic(self._ros, name, message_type)
        self._topics[name].advertise()

    def publish(self, name, *messages):
        for message in messages:
            self._topics[name].publish(self._library.Message(message))

    def call(self, name, **arguments):
        request = self._library.ServiceRequest(arguments)
        return dict(self._library.Service(self._ros, name, "any/Type").call(request, timeout=60))

    def topics(self):
        return self._ros.get_topics()

    def heard(self, name):
        return list(self._heard[name])

    def in_order(self, *names):
        return [(name, message) for name, message in self._order if name in names]

    def forget(self):
        """Once all that was sent before has arrived."""
        self.call("/rosapi/services")
        self._heard.clear()
        self._order.clear()


class Peers(BaseManager):
    def __init__(self):
        super().__init__(ctx=multiprocessing.get_context("spawn"))


Peers.register("connect", Peer)
