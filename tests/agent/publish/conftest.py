import socket

import pytest

from tests.agent.publish.kit import Gateway


@pytest.fixture
def gateway(tmp_path):
    """Starts a publisher on the test's one state folder; the one before must have been closed."""
    started = []

    def start(url, *arguments, **options):
        started.append(Gateway(tmp_path / "state", url, *arguments, **options))
        return started[-1]

    yield start
    for one in started:
        one.close()


@pytest.fixture
def nowhere():
    """The URL of a port that is ours, and refuses connections."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield f"mqtt://127.0.0.1:{held.getsockname()[1]}"
