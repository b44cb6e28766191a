from drivers import DriverError
from sim_hw.contract import attempt
from sim_hw.waiting import wait_until


def first_reading(sensor):
    return wait_until(lambda: isinstance(got := attempt(sensor.read), float) and [got], what="a reading")[0]


def first_error(sensor, words=""):
    def failed():
        outcome = attempt(sensor.read)
        return isinstance(outcome, DriverError) and words in str(outcome) and outcome

    return wait_until(failed, what=f"an error with {words!r}")
