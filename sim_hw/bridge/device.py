"""A virtual measuring device that streams a simulated bridge over a pseudo-terminal."""

import math
import os
import select
import threading
import time
import tty
from contextlib import suppress
from pathlib import Path
from typing import Self

from drivers.waveform.blocks import MAX_FRAMES, Packet, encode
from sim_hw.bridge.plant import SimBridge

_BLOCK_SECONDS = 0.025
_FULL_SCALE = 32767
_STALL = 0.5  # seconds after which the rest of a block is dropped, as by a device that nobody reads


class BridgeDevice:
    """`with BridgeDevice(bridge, link) as device:` streams to `device.port` until the block ends."""

    def __init__(
        self,
        bridge: SimBridge,
        link: Path,
        *,
        telemetry: Path | None = None,
        current_range: float | None = None,
    ) -> None:
        """`link` becomes the port's name, and `telemetry` a folder of slow values.

        Currents clip at `current_range`, which is by default four times the rated one.
        """
        self.bridge = bridge
        self.port = str(link)
        self.pause_at = math.inf  # seconds of signal after which nothing more is sent
        self._telemetry = telemetry
        self._amperes = (current_range or 4 * bridge.rated_current) / _FULL_SCALE
        self._volts = 2 * bridge.circuit.line_peak / _FULL_SCALE
        self._stopping = threading.Event()

    def __enter__(self) -> Self:
        self._ours, self._theirs = os.openpty()
        tty.setraw(self._theirs)
        os.set_blocking(self._ours, False)
        os.symlink(os.ttyname(self._theirs), self.port)
        self._stopping.clear()
        self._thread = threading.Thread(target=self._stream, name="virtual bridge", daemon=True)
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        """Like pulling the plug."""
        self._stopping.set()
        self._thread.join()
        os.unlink(self.port)
        os.close(self._ours)
        os.close(self._theirs)

    def _stream(self) -> None:
        bridge, due, blocks = self.bridge, time.monotonic(), 0
        frames = min(round(_BLOCK_SECONDS * bridge.rate), MAX_FRAMES)
        while not self._stopping.wait(max(due - time.monotonic(), 0)):
            due = max(due, time.monotonic() - _BLOCK_SECONDS) + frames / bridge.rate
            if bridge.time + frames / bridge.rate > self.pause_at:
                continue
            self._send(
                encode(Packet(bridge.taken, bridge.rate, bridge.samples(frames)), self._amperes, self._volts)
            )
            if self._telemetry and blocks % 8 == 0:
                bridge.write_telemetry(self._telemetry)
            blocks += 1

    def _send(self, block: bytes) -> None:
        while block and select.select([], [self._ours], [], _STALL)[1]:
            with suppress(BlockingIOError):
                block = block[os.write(self._ours, block) :]
