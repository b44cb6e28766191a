import os
import select
import tty
from dataclasses import replace

import pytest

from drivers import Context
from drivers.registry import build_sensor, build_switch


class Builder:
    """Builds drivers as one configuration would, and closes them."""

    def __init__(self, folder):
        self.context = Context(folder=folder)
        self.built = []

    def sensor(self, table=(), /, period=4.0, warmup=None, **keys):
        self.context = replace(self.context, warmup=warmup)
        return self._build(build_sensor, dict(table) | keys, period)

    def switch(self, table=(), /, period=4.0, **keys):
        return self._build(build_switch, dict(table) | keys, period)

    def _build(self, build, table, period):
        self.built.append(build(table, replace(self.context, period=period), "here"))
        return self.built[-1]


@pytest.fixture
def build(tmp_path):
    builder = Builder(tmp_path)
    yield builder
    for device in builder.built:
        device.close()


class Terminal:
    """The far end of a pty, for tests that choose every byte."""

    def __init__(self):
        self.far, self.near = os.openpty()
        tty.setraw(self.near)
        self.port = os.ttyname(self.near)

    def write(self, content):
        while content:
            content = content[os.write(self.far, content) :]

    def read(self):
        assert select.select([self.far], [], [], 20)[0]
        return os.read(self.far, 4096)


@pytest.fixture
def terminal():
    terminal = Terminal()
    yield terminal
    os.close(terminal.far)
    os.close(terminal.near)
