import pytest

from agent.publish.settings import CommandSettings, MqttSettings
from drivers.broker.settings import BrokerSettings
from drivers.common.errors import InputError
from drivers.common.settings import convert


@pytest.mark.parametrize("prefix", ["", "a/", "a//b", "a/+", "#", "$SYS", "a\0", " a"])
def test_a_prefix_that_would_break_a_topic_is_refused(prefix):
    with pytest.raises(InputError, match="prefix"):
        MqttSettings(url="mqtt://host", prefix=prefix)


def test_another_connection_gets_the_settings_but_not_the_client_id():
    table = {"url": "mqtts://host", "username": "u", "password_env": "P", "keepalive": "2m", "verify": False}
    mqtt = convert(table | {"client_id": "mine"}, MqttSettings, "")
    assert convert(mqtt.broker(), BrokerSettings, "") == convert(table, BrokerSettings, "")


def test_a_short_command_key_is_refused(tmp_path):
    (tmp_path / "key").write_text("hunter2\n")
    with pytest.raises(InputError, match="shorter than 16 bytes"):
        CommandSettings(key_file="key").key(tmp_path)
