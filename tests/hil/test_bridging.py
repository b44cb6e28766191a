"""The example bridge and access list on real brokers, without their TLS."""

import json
from pathlib import Path

from sim_hw.broker import Broker

ROOT = Path(__file__).parents[2]
SITE = """
[gateway]
id = "pump-house"
[commands]
enabled = true
[[group]]
name = "tank"
period = "100ms"
range = [0, 100]
tolerance = 0.5
sensor = [{ name = "a", driver = "sim" }, { name = "b", driver = "sim" }]
"""


def test_the_central_broker_sees_a_sites_gateway_and_commands_it(agent, broker, sparewatch, tmp_path):
    with Broker() as central:
        lines = (ROOT / "deploy/mosquitto/bridge.conf").read_text().splitlines()
        bridge = "\n".join(line for line in lines if not line.startswith("bridge_"))
        broker.config = bridge.replace("broker.example.com:8883", f"{central.host}:{central.port}")
        heard = central.subscribe()
        broker.restart()
        agent.subscriber.wait_connected()
        agent.launch(SITE)
        heard.wait_for("sparewatch/pump-house/tank/value")
        (office := tmp_path / "office.toml").write_text(f'[gateway]\nid = "x"\n[mqtt]\nurl = "{central.url}"')
        sparewatch("send", office, "blame", "tank", "a", "--gateway", "pump-house")
        heard.wait_for("sparewatch/pump-house/work-orders", lambda message: message.json["open"])
        fleet = json.loads(sparewatch("watch", office, "--json").stdout)
    assert [(row["status"], row["level"], row["open_work_orders"]) for row in fleet["gateways"]] == [
        ("online", "degraded", 1)
    ]
    assert fleet["warnings"] == []


def test_the_example_access_list_lets_both_integrations_work(agent, broker):
    rules = (ROOT / "deploy/mosquitto/acl").read_text()
    (acl := broker.folder / "acl").write_text(f"topic readwrite #\n{rules}")  # for this test's own client
    broker.config = f"acl_file {acl}"
    broker.restart()
    heard = broker.subscribe()
    heard.publish("spBv1.0/STATE/scada", {"online": True, "timestamp": 1}, retain=True)
    login = f'[mqtt]\nurl = "{broker.url}"\nusername = "pump-house"\n'
    agent.launch(f'{SITE}{login}[home_assistant]\n[sparkplug]\nprimary_host_id = "scada"\n')
    for kind in ("NBIRTH/pump-house", "DBIRTH/pump-house/tank", "DDATA/pump-house/tank"):
        heard.wait_for(f"spBv1.0/sparewatch/{kind}")
    heard.wait_for("homeassistant/device/pump-house/config")
    since = len(heard.messages)
    heard.publish("homeassistant/status", "online")
    heard.wait_for("homeassistant/device/pump-house/config", since=since)
    agent.kill()
    heard.wait_for("spBv1.0/sparewatch/NDEATH/pump-house")
