"""A publisher with a store, and values to give it."""

import time

import numpy as np

from agent.core.messages import GOOD, Reply, Served
from agent.core.specs import GroupSpec
from agent.publish.publisher import Publisher
from agent.publish.settings import MqttSettings
from agent.store.limits import OutboxSettings
from agent.store.store import Store
from sim_hw.waiting import wait_until

ROOT = "sparewatch/gw/"


def specs(*names):
    return [
        GroupSpec(name=name, sensors=("a", "b"), period=1, low=0, high=100, tolerance=1, unit="°C")
        for name in names
    ]


def served(*values, quality=GOOD, member=0):
    groups = np.arange(len(values))
    return Served(groups, np.array(values, dtype=float), np.full(len(values), quality), 2 * groups + member)


def received(subscriber, group):
    """A group's values, live and from the backlog, in order of arrival."""
    values = []
    for message in subscriber.on(f"{ROOT}{group}/+"):
        if message.topic.endswith("/backlog"):
            values += message.json
        elif message.topic.endswith("/value"):
            values.append(message.json)
    return values


class Gateway:
    """Carries out every command by noting it in `done`."""

    def __init__(self, state, url, groups=("tank",), *, limits=None, mqtt=None, reporting=None, **options):
        self.store = Store(state, limits or OutboxSettings())
        self.done, self.events = [], []
        options = {"on_command": self._obey, "on_event": self.events.append, "trust_clock": True} | options
        settings = MqttSettings(url=url, **(mqtt or {})) if url else None
        self.publisher = Publisher("gw", self.store, settings, **options)
        self.publisher.configure(specs(*groups), reporting)
        self.publisher.start()
        self._open = True

    def _obey(self, command, answer):
        self.done.append(command)
        answer(Reply(True, "done"))

    def online(self):
        wait_until(lambda: self.publisher.connected, what="the connection")
        return self.settled()

    def offline(self):
        wait_until(lambda: not self.publisher.connected, what="the disconnection")
        return self

    def settled(self):
        assert self.publisher.wait_idle(60)
        return self

    def send(self, *values, **how):
        self.publisher.values(served(*values, **how), time.monotonic())

    def close(self):
        if self._open:
            self._open = False
            self.publisher.stop()
            self.store.close()
