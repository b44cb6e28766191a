"""What is done to the plant, scene by scene. Each outcome is read from the agent's messages."""

import time
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass
from datetime import datetime

from sim_hw.demo.inbox import Inbox, Payload
from sim_hw.demo.plant import PERIOD, TOLERANCE, DemoPlant

Playing = Generator[None, None, str]  # yields once a period, and returns the outcome
_PATIENCE = 30.0  # seconds, of the plant's time and of real time
_READING_TIME = 3.5  # for which an outcome stays in view


@dataclass
class Scene:
    title: str
    doing: str
    watch: str
    play: Callable[[], Playing]
    outcome: str | None = None
    as_expected: bool = True


class _NeverCame(Exception):
    pass


class Script:
    """Call `step` once a period, before the agent reads. `tell` gives the agent an operator's command."""

    def __init__(self, plant: DemoPlant, inbox: Inbox, tell: Callable[[Payload], object]) -> None:
        self.scenes = [
            Scene(
                "A quiet plant",
                "Two probes measure one tank, and a charger feeds the battery.",
                "once warm, a serves. b sleeps, but for a short proof test.",
                self._quiet,
            ),
            Scene(
                "A real step",
                "Hot water pours in: the tank really jumps by 6 °C.",
                "the agent wakes b to check. They agree, so nobody is blamed.",
                self._real_step,
            ),
            Scene(
                "A probe sticks",
                "a freezes at a plausible value, while the tank starts to cool.",
                "a goes flat and b is woken. Once b has moved away, it takes over.",
                self._stick,
            ),
            Scene(
                "The spare fails too",
                "b's cable is cut, and it reads -127 °C.",
                "an emergency. The value turns bad and null: no guess is sent.",
                self._cut,
            ),
            Scene(
                "Repairs",
                'A technician mends a, then b, and sends "repaired" for each.',
                "each must pass probation before it is trusted again.",
                self._repair,
            ),
            Scene(
                "A diode opens",
                "One of the charger's six diodes, b-, goes open circuit.",
                "the agent names it from the three line currents.",
                self._open_diode,
            ),
        ]
        self.number = 0  # of the scene in play
        self.finished = False
        self._plant, self._inbox, self._tell = plant, inbox, tell
        self._truth: list[tuple[float, float]] = []  # the time, and the tank's temperature
        self._now, self._first_event = 0.0, 0
        self._steps = self._play()

    def step(self, wall: float) -> None:
        self._now = wall
        next(self._steps, None)
        self._plant.advance()
        self._truth.append((wall, self._plant.temperature))

    def summary(self) -> str:
        """The published values against the plant's true temperature, which the agent never saw."""
        values, truth = list(self._inbox.values), list(self._truth)
        errors = [
            abs(value["value"] - min(truth, key=lambda known: abs(known[0] - _time_of(value)))[1])
            for value in values
            if value["quality"] == "good"
        ]
        doubted = sum(value["quality"] == "uncertain" for value in values)
        return (
            f"{len(values)} values: {len(errors)} good, {doubted} uncertain, "
            f"{len(values) - len(errors) - doubted} bad.\n"
            f"The worst good one was {max(errors, default=0):.2f} °C from the truth; "
            f"the tolerance is {TOLERANCE} °C."
        )

    def _play(self) -> Iterator[None]:
        for number, scene in enumerate(self.scenes):
            self.number, self._first_event = number, len(self._inbox.events)
            try:
                scene.outcome = yield from scene.play()
            except _NeverCame as missing:
                scene.as_expected, scene.outcome = False, f"Expected {missing}, which never came."
            yield from _pause(_READING_TIME)
        self.finished = True

    def _quiet(self) -> Playing:
        yield from _until(lambda: self._inbox.values and self._inbox.sensor("charger", "main"), "a value")
        yield from _pause(4)
        yield from _until(lambda: not self._plant.probes["b"].powered, "b to sleep")
        value = self._inbox.values[-1]
        return f"The value is {value['quality']}, from {value['source']}, and b has no power."

    def _real_step(self) -> Playing:
        yield from _pause(2)
        self._plant.temperature += 6
        spare = self._plant.probes["b"]
        yield from _until(lambda: spare.powered, "b to wake")
        yield from _pause(1)
        yield from _until(lambda: not spare.powered, "b to sleep again")
        blamed = [event["sensor"] for event in self._events("failed")]
        return f"b checked, and sleeps again. Blamed: {', '.join(blamed) or 'nobody'}."

    def _stick(self) -> Playing:
        yield from _pause(2)
        self._plant.probes["a"].fault, self._plant.slope = "stuck", -0.12
        began = self._now
        failover = yield from self._event("failover", "b")
        self._plant.slope = -0.04
        return f"{failover['sensor']} took over {_time_of(failover) - began:.1f} s after the fault."

    def _cut(self) -> Playing:
        yield from _pause(2)
        self._plant.probes["b"].fault, began = "cut", self._now
        yield from self._event("emergency")
        yield from _pause(1)
        good = sum(value["quality"] == "good" for value in self._inbox.values if _time_of(value) >= began)
        return f"Emergency. Values marked good since the cut: {good}."

    def _repair(self) -> Playing:
        self._plant.slope = 0.0
        for name, probe in self._plant.probes.items():
            yield from _pause(2)
            probe.fault = None
            self._tell({"id": f"job-{name}", "action": "repaired", "group": "tank", "sensor": name})
            yield from self._event("recovered", name)
        yield from _until(lambda: self._inbox.latest["tank/state"]["level"] == "normal", "a normal level")
        state = self._inbox.latest["tank/state"]
        return f"{state['healthy']} probes are healthy, and {state['active']} serves."

    def _open_diode(self) -> Playing:
        yield from _pause(2)
        self._plant.bridge.inject("open", "b-")
        failed = yield from self._event("failed", "main")
        return f'The agent says "{failed["message"]}".'

    def _events(self, kind: str, sensor: str | None = None) -> list[Payload]:
        """Those of the scene in play."""
        events = self._inbox.events[self._first_event :]
        return [event for event in events if event["type"] == kind and sensor in (None, event["sensor"])]

    def _event(self, kind: str, sensor: str | None = None) -> Generator[None, None, Payload]:
        yield from _until(lambda: self._events(kind, sensor), f'the event "{kind}"')
        return self._events(kind, sensor)[0]


def _time_of(payload: Payload) -> float:
    return datetime.fromisoformat(payload["ts"]).timestamp()


def _pause(seconds: float) -> Iterator[None]:
    for _ in range(round(seconds / PERIOD)):
        yield


def _until(condition: Callable[[], object], what: str) -> Iterator[None]:
    began, periods = time.monotonic(), 0
    while not condition():
        if min(time.monotonic() - began, periods * PERIOD) > _PATIENCE:
            raise _NeverCame(what)
        periods += 1
        yield
