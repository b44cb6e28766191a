def test_stuck_sensor_hands_over(rig, agent):
    tank = rig.signal("tank")
    rig.sensor("a", "modbus-tcp", power="file")
    rig.sensor("b", "modbus-tcp", power="file")
    agent.start(rig.config(period="50ms"))
    agent.run_for(40)  # it learns how the sensors behave
    rig["a"].fault("stuck")
    tank.set(22)  # a stuck sensor is blamed once the process leaves it behind
    assert agent.expect_failover("b", within=2)["value"] > 21
