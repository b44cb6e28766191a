"""Connections: the example broker in deploy/mosquitto, certificates, passwords, and secrets."""

import re
import shutil
import ssl
import subprocess
from contextlib import contextmanager
from pathlib import Path

import pytest

from agent.publish.commands import new_command
from drivers.broker.connection import Connection, Message
from drivers.broker.settings import BrokerSettings
from drivers.common.errors import BusError, InputError
from sim_hw.agent_process import AgentProcess
from sim_hw.broker import Broker
from sim_hw.waiting import wait_until
from tests.hil.proxy import WebSocketProxy

EXAMPLE = Path(__file__).parents[2] / "deploy/mosquitto"
PASSWORD, KEY = "correct horse battery", "a-command-key-of-some-length"
GROUP = """
[[group]]
name = "tank"
period = "100ms"
range = [0, 100]
tolerance = 1
sensor = [{ name = "a", driver = "sim" }, { name = "b", driver = "sim" }]
"""


def certify(folder, *arguments):
    return subprocess.run([EXAMPLE / "certify", *arguments], cwd=folder, capture_output=True, text=True)


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    folder = tmp_path_factory.mktemp("keys")
    (folder / "other").mkdir()
    clients = [("client", name) for name in ("pump-house", "boiler-room", "operator", "dashboard")]
    for arguments in (("broker", "127.0.0.1"), *clients):
        certify(folder, *arguments).check_returncode()
    certify(folder / "other", "client", "pump-house").check_returncode()
    certify(folder / "other", "broker", "elsewhere.invalid").check_returncode()
    shutil.copy(EXAMPLE / "acl", folder)
    return folder


@pytest.fixture
def fleet(keys):
    """The example as it is, but for its folder and its port."""
    config = (EXAMPLE / "sparewatch.conf").read_text().replace("/etc/mosquitto/sparewatch", str(keys))
    with Broker(re.sub(r"(?m)^listener 8883$", "", config)) as broker:
        yield broker


def as_client(keys, name):
    files = (str(keys / file) for file in ("ca.crt", f"{name}.crt", f"{name}.key"))
    return {"configure": lambda client: client.tls_set(*files)}


def identity(name):
    return {"ca_file": "ca.crt", "cert_file": f"{name}.crt", "key_file": f"{name}.key"}


@contextmanager
def connected(url, folder, **settings):
    connection = Connection(BrokerSettings(url=url, **settings), folder=folder)
    connection.start()
    try:
        wait_until(lambda: connection.connected or connection.problem)
        connection.wait_connected(0)
        yield connection
    finally:
        connection.stop()


def problem(url, folder, **settings):
    with pytest.raises(BusError) as caught, connected(url, folder, **settings):
        pass
    return str(caught.value)


@pytest.mark.parametrize("protocol", ["3.1.1", "5"])
def test_the_agent_and_signed_commands_work_through_the_example_broker(
    fleet, keys, tmp_path, sparewatch, protocol, monkeypatch
):
    def config(name):
        files = "".join(f'{key} = "{keys / file}"\n' for key, file in identity(name).items())
        mqtt = f'[mqtt]\nurl = "mqtts://127.0.0.1:{fleet.port}"\nprotocol = "{protocol}"\n{files}'
        commands = '[commands]\nenabled = true\nkey_env = "COMMAND_KEY"\n'
        return f'[gateway]\nid = "pump-house"\n{mqtt}{commands}{GROUP}'

    subscribe = fleet.subscribe
    monkeypatch.setattr(fleet, "subscribe", lambda: subscribe(**as_client(keys, "operator")))
    monkeypatch.setenv("COMMAND_KEY", KEY)
    agent = AgentProcess(tmp_path, fleet)
    try:
        agent.start(config("pump-house"))
        agent.expect_value(source="a")
        agent.subscriber.publish("sparewatch/pump-house/cmd", new_command("blame", "tank", "b"))
        assert "no signature" in agent.wait_for("cmd/reply", bool).json["message"]
        (tmp_path / "operator.toml").write_text(config("operator"))
        sparewatch("send", tmp_path / "operator.toml", "switch", "tank", "b", "--remote", "--timeout", "30s")
        agent.expect_value(source="b")
        assert agent.stop() == 0
    finally:
        agent.kill()
    said = [agent.log.encode(), *(m.payload for m in agent.subscriber.messages)]
    assert not any(KEY.encode() in text for text in [*said, (tmp_path / "state/state.db").read_bytes()])


def test_the_access_list_keeps_each_to_its_own_topics(fleet, keys):
    names = ("pump-house", "boiler-room", "dashboard", "operator")
    clients = {name: fleet.subscribe("sparewatch/#", **as_client(keys, name)) for name in names}
    topics = ["pump-house/tank/value", "pump-house/cmd", "boiler-room/outside/value", "boiler-room/event"]
    for name, client in clients.items():
        for topic in topics:
            client.publish(f"sparewatch/{topic}", name)
    for gateway in ("pump-house", "boiler-room"):
        clients[gateway].publish(f"sparewatch/{gateway}/status", "end")

    def heard(name, end):
        clients[name].wait_for(f"sparewatch/{end}/status")
        return {(m.text, topics.index(m.topic[11:])) for m in clients[name].messages if m.text != "end"}

    own, neighbours = (
        {("pump-house", 0), ("pump-house", 1), ("operator", 1)},
        {("boiler-room", 2), ("boiler-room", 3)},
    )
    assert heard("dashboard", "boiler-room") == own | neighbours
    assert heard("boiler-room", "boiler-room") == neighbours
    assert heard("pump-house", "pump-house") == own | {("boiler-room", 2)}


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        (identity("pump-house") | {"ca_file": None}, "its certificate was refused .* ca_file"),
        (identity("pump-house") | {"ca_file": "other/ca.crt"}, "its certificate was refused .* ca_file"),
        ({"ca_file": "ca.crt"}, "client certificate.*cert_file"),
        (identity("other/pump-house"), "client certificate.*cert_file"),
        (identity("pump-house") | {"key_file": "operator.key"}, "the key is not this certificate's"),
        (identity("pump-house") | {"ca_file": "acl"}, "ca_file .* not in PEM form"),
        (identity("nobody"), "nobody.crt .* cannot be read"),
    ],
)
def test_a_wrong_certificate_is_named(fleet, keys, settings, words):
    assert re.search(words, problem(f"mqtts://127.0.0.1:{fleet.port}", keys, **settings))


def test_a_certificate_for_another_host_is_refused_unless_verification_is_off(keys):
    with Broker(f"certfile {keys}/other/broker.crt\nkeyfile {keys}/other/broker.key") as broker:
        url = f"mqtts://127.0.0.1:{broker.port}"
        assert "use the name in the certificate" in problem(url, keys, ca_file="other/ca.crt")
        with connected(url, keys, verify=False) as connection:
            assert connection.connected
    assert "pose as the broker" in BrokerSettings(url=url, verify=False).check(keys)[0]


def test_the_wrong_scheme_for_a_port_is_named(fleet, broker, keys):
    assert re.search("TLS|scheme", problem(f"mqtt://127.0.0.1:{fleet.port}", keys))
    assert re.search("TLS|scheme", problem(f"mqtts://127.0.0.1:{broker.port}", keys))
    assert re.search("WebSocket|scheme", problem(f"ws://127.0.0.1:{broker.port}", keys))


def test_a_key_with_a_passphrase_is_refused_without_a_prompt(keys, tmp_path):
    locked = ["-aes128", "-passout", "pass:secret", "-out", tmp_path / "locked.key"]
    subprocess.run(["openssl", "pkey", "-in", keys / "operator.key", *locked], check=True)
    settings = identity("operator") | {"key_file": str(tmp_path / "locked.key")}
    with pytest.raises(InputError, match="passphrase"):
        BrokerSettings(url="mqtts://127.0.0.1", **settings).check(keys)


def test_certify_overwrites_no_key_and_keeps_keys_private(keys):
    before = (keys / "ca.key").read_bytes(), (keys / "operator.key").read_bytes()
    for name in ("operator", "ca", "../up", "a/O=b"):
        assert certify(keys, "client", name).returncode == 2
    assert before == ((keys / "ca.key").read_bytes(), (keys / "operator.key").read_bytes())
    assert {path.stat().st_mode & 0o077 for path in keys.glob("*.key")} == {0}


@pytest.mark.parametrize("scheme", ["ws", "wss"])
def test_websockets_carry_messages_both_ways(broker, keys, scheme):
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(keys / "broker.crt", keys / "broker.key")
    settings, heard = {"ca_file": "ca.crt"} if scheme == "wss" else {}, []
    with (
        WebSocketProxy(broker.port, tls if scheme == "wss" else None) as proxy,
        connected(f"{scheme}://127.0.0.1:{proxy.port}/plant?token=x", keys, **settings) as connection,
    ):
        connection.subscribe("echo", heard.append)
        payloads = [b"%d" % number for number in range(300)] + [bytes(70_000)]
        connection.send([Message("echo", payload) for payload in payloads])
        wait_until(lambda: len(heard) == len(payloads))
    assert ([message.payload for message in heard], proxy.paths) == (payloads, ["/plant?token=x"])


@pytest.fixture
def guarded(tmp_path):
    subprocess.run(["mosquitto_passwd", "-c", "-b", tmp_path / "users", "gw", PASSWORD], check=True)
    with Broker(f"allow_anonymous false\npassword_file {tmp_path / 'users'}") as broker:
        yield broker


@pytest.mark.parametrize("protocol", ["3.1.1", "5"])
def test_a_wrong_password_is_named_but_never_shown_and_a_new_one_is_picked_up(
    guarded, tmp_path, caplog, protocol
):
    assert "wants a user name and password" in problem(guarded.url, tmp_path, protocol=protocol)
    (tmp_path / "password").write_text("wrong " + PASSWORD)
    settings = BrokerSettings(url=guarded.url, username="gw", password_file="password", protocol=protocol)
    connection = Connection(settings, folder=tmp_path)
    connection.start()
    try:
        with pytest.raises(BusError, match='refused the user name "gw" or its password') as caught:
            connection.wait_connected(200)
        (tmp_path / "password").write_bytes(b"\xef\xbb\xbf" + PASSWORD.encode() + b"\r\n")
        wait_until(lambda: connection.connected)
    finally:
        connection.stop()
    assert "its password" in caplog.text
    assert PASSWORD not in f"{caught.value} {caplog.text} {settings!r}"


def test_a_password_can_come_from_the_environment(guarded, tmp_path, monkeypatch):
    settings = {"username": "gw", "password_env": "BROKER_PASSWORD"}
    assert "password_env" in problem(guarded.url, tmp_path, **settings)
    monkeypatch.setenv("BROKER_PASSWORD", PASSWORD)
    with connected(guarded.url, tmp_path, **settings) as connection:
        assert connection.connected


@pytest.mark.parametrize(
    "table",
    [
        'url = "mqtt://gw:hunter2@127.0.0.1"',
        'url = "mqtt://gw:hunter2"',
        'url = "mqtt://127.0.0.1"\nusername = "gw"\npassword = "hunter2"',
        'url = "mqtt://127.0.0.1"\nusername = "gw"\npassword_env = "hunter2"',
    ],
)
def test_a_password_written_into_the_configuration_is_refused_and_not_repeated(sparewatch, tmp_path, table):
    (tmp_path / "c.toml").write_text(f'[gateway]\nid = "gw"\n[mqtt]\n{table}\n{GROUP}')
    assert "hunter2" not in sparewatch("check", tmp_path / "c.toml", expect=2).output
