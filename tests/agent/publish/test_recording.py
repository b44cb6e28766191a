import pytest

from agent.core.messages import Event
from agent.publish.recording import RecordingPublisher
from agent.publish.settings import MqttSettings
from drivers.common.errors import BusError
from tests.agent.publish.kit import ROOT, received, served, specs
from tests.hil.proxy import Proxy


def test_a_recording_arrives_whole_in_order_with_its_own_times_even_across_a_cut(broker):
    subscriber = broker.subscribe()
    with (
        Proxy(broker.port) as link,
        RecordingPublisher(MqttSettings(url=link.url), "gw", specs("tank"), 30) as out,
    ):
        for row in range(1000):
            out.values(served(row), 1e9 + row)
            if row == 500:
                out.event(Event("tank", "b", "failover", "b takes over"), 1e9 + row)
                out.document("tank/state", {"level": "degraded"}, 1e9 + row)
                link.cut()
    subscriber.wait_for(f"{ROOT}tank/value", lambda message: message.json["seq"] == 999)
    values, event = received(subscriber, "tank"), subscriber.wait_for(f"{ROOT}event")
    assert list(dict.fromkeys(value["value"] for value in values)) == list(range(1000))
    assert (values[0]["ts"], "clock" in values[0]) == ("2001-09-09T01:46:40.000Z", False)
    before = subscriber.messages[subscriber.messages.index(event) - 1]
    assert (event.json["id"], event.json["ts"]) == (1, before.json["ts"])


def test_a_broker_that_is_not_there_is_an_error(nowhere):
    with pytest.raises(BusError, match=nowhere), RecordingPublisher(MqttSettings(url=nowhere), "gw", [], 0.3):
        pass
