from sim_hw.waiting import wait_until


def settle(agent, spare, periods=4):
    """Waits until the first member serves, and the spare has passed its first proof test and sleeps."""
    agent.expect_value(source="a")
    agent.run_for(periods)
    wait_until(lambda: spare.history("off") and not spare.powered, what="the spare to sleep")
    agent.mark()


def assert_no_wrong_value_is_good(agent):
    good = [value for value in agent.values() if value["quality"] == "good"]
    assert good and [value for value in good if abs(value["value"] - 20) > 0.6] == []
