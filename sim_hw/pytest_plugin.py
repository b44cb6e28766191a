"""Fixtures for testing a gateway. pytest loads this in every run, so it imports nothing until asked."""

from __future__ import annotations

import os
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from sim_hw.agent_process import AgentProcess
    from sim_hw.broker import Broker
    from sim_hw.rig import Rig


@pytest.fixture
def broker() -> Iterator[Broker]:
    """A running private mosquitto on loopback."""
    from sim_hw.broker import Broker, find_mosquitto

    if find_mosquitto() is None:
        reason = 'mosquitto is not installed: run "sudo apt install mosquitto"'
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
    with Broker() as running:
        yield running


@pytest.fixture
def agent(broker: Broker, tmp_path: Path) -> Iterator[AgentProcess]:
    """The real agent in a process of its own, once `agent.start(config)` is called."""
    from sim_hw.agent_process import AgentProcess

    process = AgentProcess(tmp_path, broker)
    yield process
    process.kill()
    print(process.log, end="")  # pytest shows it if the test failed


@pytest.fixture
def rig(tmp_path: Path, request: pytest.FixtureRequest) -> Iterator[Rig]:
    """An empty rig, to put virtual devices on. Those that need a broker use the `broker` fixture's."""
    from sim_hw.rig import Rig

    with Rig(tmp_path / "rig", broker=lambda: str(request.getfixturevalue("broker").url)) as running:
        yield running
