import pytest

from drivers.broker.settings import BrokerSettings, read_secret
from drivers.common.errors import InputError
from drivers.common.settings import convert


@pytest.mark.parametrize(
    ("url", "address"),
    [
        ("mqtt://Host", "mqtt://host:1883"),
        ("MQTTS://host/", "mqtts://host:8883"),
        ("ws://[::1]", "ws://[::1]:80"),
        (" wss://host:9001/mqtt?token=secret", "wss://host:9001"),
    ],
)
def test_an_address_has_its_default_port_and_no_path(url, address):
    assert BrokerSettings(url=url).address == address


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"url": "host:1883"}, "must look like"),
        ({"url": "http://host"}, "the schemes are"),
        ({"url": "mqtt://host:99999"}, "bad host or port"),
        ({"url": "mqtt://a..b"}, "bad host or port"),
        ({"url": "mqtt://host/topic"}, "has a path"),
        ({"ca_file": "ca.crt"}, "not encrypted"),
        ({"password_env": "P"}, "no username"),
        ({"username": "u", "password_env": "P", "password_file": "p"}, "keep one"),
        ({"url": "mqtts://host", "key_file": "k"}, "no cert_file"),
        ({"keepalive": "never"}, "keepalive"),
        ({"protocol": "4"}, "3.1.1"),
    ],
)
def test_a_mistake_is_named(table, words):
    with pytest.raises(InputError, match=words):
        convert({"url": "mqtt://host"} | table, BrokerSettings, "mqtt")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_secret_is_read_as_people_save_it(tmp_path, encoding):
    (tmp_path / "p").write_bytes("pässword \r\n  \r\n".encode(encoding))
    assert read_secret("password", "p", None, tmp_path) == "pässword "


@pytest.mark.parametrize("content", [b"", b"one\ntwo", b"p\xe4ss", b"x" * 20_000])
def test_a_secret_file_that_is_ambiguous_is_refused_without_showing_any_of_it(tmp_path, content):
    (tmp_path / "p").write_bytes(content)
    with pytest.raises(InputError, match="password_file") as caught:
        read_secret("password", "p", None, tmp_path)
    assert not any(part in str(caught.value) for part in ("0xe4", "two", "xxx"))


def test_a_password_on_an_open_network_is_warned_of(tmp_path):
    (tmp_path / "p").write_text("secret")
    hosts = ("127.0.0.1", "localhost", "broker.invalid")
    settings = [BrokerSettings(url=f"mqtt://{host}", username="u", password_file="p") for host in hosts]
    assert [len(one.check(tmp_path)) for one in settings] == [0, 0, 1]
