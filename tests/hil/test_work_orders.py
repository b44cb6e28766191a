"""Work orders and advice with the real agent, a real broker, and a simulated bridge."""

from agent.publish.commands import new_command
from sim_hw.bridge.device import BridgeDevice
from sim_hw.bridge.plant import SimBridge

RECTIFIER = """
[commands]
enabled = true
[work_orders]
repair_within = "1s"
[[rectifier]]
name = "charger"
[[rectifier.bridge]]
name = "main"
waveform = { driver = "serial", port = "port" }
"""
OVERDUE = "replace main/b-, as it was not repaired within 1 s; stock of charger: 6 on hand"
HOT_DIODE = """
[[advice]]
failure_cost = 1e7
action = [{ name = "replace", cost = 20 }]
[[rectifier]]
name = "charger"
period = "100ms"
[[rectifier.bridge]]
name = "main"
sensor = [{ measures = "temperature", diode = "b-", driver = "file", path = "junction" }]
"""


def orders(agent, condition):
    return agent.wait_for("work-orders", lambda message: condition(message.json)).json


def test_a_diodes_order_and_the_stock_outlast_a_crash_until_it_is_replaced(agent, sparewatch, tmp_path):
    with BridgeDevice(SimBridge(), tmp_path / "port") as device:
        agent.start(RECTIFIER)
        agent.wait_for("charger/state", lambda message: message.json["sensors"]["main"]["health"])
        sparewatch("send", agent.config_path, "stock", "charger", "--count", 2)
        agent.subscriber.publish("sparewatch/test/cmd", new_command("delivered", "charger", count=4))
        orders(agent, lambda book: book["deliveries"])
        device.bridge.inject("open", "b-")
        (order,) = orders(agent, lambda book: book["open"] and book["open"][0]["kind"] == "replace")["open"]
        assert (order["sensor"], order["urgent"]) == ("main/b-", True)
        agent.expect_event("work-order", message=f"order 1: {OVERDUE}")
        assert "main/b-" in sparewatch("status", agent.config_path).stdout
        agent.kill()
        agent.wait_for("status", lambda message: message.text == "offline")
        agent.mark()
        agent.start()
        agent.expect_state("charger", level="emergency")
        device.bridge.repair()
        sparewatch("send", agent.config_path, "replaced", "charger", "b-")
        book = orders(agent, lambda book: book["closed"])
    assert [(closed["id"], closed["outcome"]) for closed in book["closed"]] == [(order["id"], "replaced")]
    assert book["stock"]["charger"]["on_hand"] == 5


def test_a_diode_that_runs_hot_gets_advice_until_it_cools(agent, tmp_path):
    (tmp_path / "junction").write_text("138")
    agent.start(HOT_DIODE)
    (told,) = agent.wait_for("charger/advice", lambda message: True).json["recommendations"]
    assert (told["sensor"], told["action"]) == ("main/b-", "replace")
    (tmp_path / "junction").write_text("038")
    agent.wait_for("charger/advice", lambda message: not message.payload)
