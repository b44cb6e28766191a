import pytest

from tests.hil.schema_check import complaints


@pytest.fixture(autouse=True)
def every_message_fits_its_schema(request):
    """Checks all that the `agent` fixture's subscriber heard from its gateway."""
    agent = request.getfixturevalue("agent") if "agent" in request.fixturenames else None
    yield
    if agent is not None:
        messages = agent.subscriber.messages[:]
        # A gateway is known by its status, which those that a test makes up do not have.
        roots = {
            m.topic.removesuffix("status")
            for m in messages
            if m.topic.endswith("/status") and m.topic.count("/") > 1
        }
        for root in roots:
            assert complaints(messages, root) == {}
