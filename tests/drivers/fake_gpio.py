"""Stands in for a chip behind gpiod.request_lines. The settings that it is given are gpiod's real ones."""

import errno
from pathlib import Path

from gpiod.line import Direction, Value


class FakeChip:
    """`levels` is each line's electrical history, where None is floating. `wires` are files that follow."""

    def __init__(self, wires=None):
        self.levels = {}
        self.shorted = {}
        self.claimed = set()
        self.error = None
        self._wires = wires or {}

    def request_lines(self, path, config, consumer=None):
        if self.error or not self.claimed.isdisjoint(config):
            raise self.error or OSError(errno.EBUSY, "Device or resource busy")
        self.claimed |= config.keys()
        return FakeRequest(self, config)

    def drive(self, line, level):
        history = self.levels.setdefault(line, [])
        if history[-1:] != [level]:
            history.append(level)
        if line in self._wires:
            Path(self._wires[line]).write_text("1" if level else "0")


class FakeRequest:
    def __init__(self, chip, config):
        self._chip = chip
        self.reconfigure_lines(config)

    def reconfigure_lines(self, config):
        self._config = config
        for line, settings in config.items():
            if settings.direction == Direction.OUTPUT:
                self.set_value(line, settings.output_value)

    def set_value(self, line, value):
        if self._chip.error:
            raise self._chip.error
        assert self._config[line].direction == Direction.OUTPUT
        self._chip.drive(line, int((value == Value.ACTIVE) != self._config[line].active_low))

    def get_value(self, line):
        level = self._chip.shorted.get(line, self._chip.levels.get(line, [0])[-1])
        return Value.ACTIVE if bool(level) != self._config[line].active_low else Value.INACTIVE

    def release(self):
        for line in self._config:
            self._chip.claimed.discard(line)
            self._chip.drive(line, None)
