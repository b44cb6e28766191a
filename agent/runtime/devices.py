"""The drivers that a configuration asks for. Building them touches no hardware."""

import time
from collections import defaultdict
from collections.abc import Callable, Collection, Hashable, Iterator
from dataclasses import dataclass, field, replace

from agent.runtime.config import Config, check_peers
from agent.runtime.peers import ClusterOptions, ClusterSensor, Neighbours
from agent.runtime.relay import Relay
from agent.runtime.settings import GroupSettings, SensorSettings, Table
from drivers.common.errors import InputError
from drivers.common.settings import convert
from drivers.protocols import Context, Device, Sensor, Switch
from drivers.registry import build_sensor, build_switch

_OWN_KEYS = tuple(key for key in SensorSettings.__struct_fields__ if key != "driver")


@dataclass
class Devices:
    config: Config
    neighbours: Neighbours
    _context: Context
    sensors: list[Sensor] = field(default_factory=list)
    relays: dict[int, Relay] = field(default_factory=dict)  # power, by sensor number
    contacts: dict[int, Relay] = field(default_factory=dict)  # by group number
    heads: set[int] = field(default_factory=set)  # groups that read a cluster
    _recipes: list[str] = field(default_factory=list)  # all that each sensor's driver was built from
    _shared: dict[str, Relay] = field(default_factory=dict)  # by its switch's table
    _pooled: dict[Hashable, str] = field(default_factory=dict)  # the bus of each thing that drivers share

    @property
    def switches(self) -> list[Switch | None]:
        return [self.relays[n].switch if n in self.relays else None for n in range(len(self.sensors))]

    def __iter__(self) -> Iterator[Device]:
        yield from self.sensors
        yield from (relay.switch for relay in self._shared.values())

    def all_relays(self) -> list[Relay]:
        return list(self._shared.values())

    def contacts_missing_from(self, other: "Devices") -> set[Relay]:
        return {r for recipe, r in self._shared.items() if r.sensor is None and recipe not in other._shared}

    def close(self) -> None:
        for device in self:
            device.close()

    def context(self, group: str, name: str, period: float) -> Context:
        return replace(self._context, group=group, name=name, period=float(period))

    def inherit(self, old: "Devices", hung: Collection[str]) -> list[Device]:
        """Take over the open drivers of each bus that is set up as before. Returns the rest of `old`."""
        self.neighbours.inherit(old.neighbours)
        theirs = old._by_bus()
        same = {bus for bus, recipes in self._by_bus().items() if theirs.get(bus) == recipes}
        same -= {*hung, ClusterSensor.bus}
        if old.config.mqtt and self._context.mqtt != old._context.mqtt:
            same = {bus for bus in same if not bus.startswith(old.config.mqtt.address)}
        for key, bus in self._pooled.items():  # so that features' drivers share the ports that stay open
            if bus in same and key in old._context.pool:
                self._context.pool[key] = old._context.pool[key]
        open_sensors = dict(zip(old._recipes, old.sensors, strict=True))
        for number, recipe in enumerate(self._recipes):
            if self.sensors[number].bus in same:
                self.sensors[number] = open_sensors[recipe]
        heirs = {}
        for recipe, relay in self._shared.items():
            known = old._shared.get(recipe)
            if known and relay.switch.bus in same and bool(known.sensor) == bool(relay.sensor):
                known.groups, known.sensor = relay.groups, relay.sensor
                heirs[relay] = self._shared[recipe] = known
        self.relays = {number: heirs.get(relay, relay) for number, relay in self.relays.items()}
        self.contacts = {number: heirs.get(relay, relay) for number, relay in self.contacts.items()}
        return [device for device in old if device.bus not in same]

    def _note_pool(self, bus: str) -> None:
        if len(self._context.pool) > len(self._pooled):
            self._pooled |= dict.fromkeys(self._context.pool.keys() - self._pooled.keys(), bus)

    def _by_bus(self) -> dict[str, set[str]]:
        recipes = defaultdict(set)
        for device, recipe in zip(self, [*self._recipes, *self._shared], strict=True):
            recipes[device.bus].add(recipe)
        return recipes

    def _add_sensor(self, number: int, group: GroupSettings, table: Table, now: Callable[[], float]) -> None:
        name = table["name"]
        place, context = self.config.place(group.name, name), self.context(group.name, name, group.period)
        options = {key: value for key, value in table.items() if key not in _OWN_KEYS}
        if "power" in table:
            self.relays[len(self.sensors)] = self._relay(table["power"], context, f"{place}, power", name)
            context = replace(context, warmup=float(group.warmup))
        self._recipes.append(repr((group.name, name, group.period, context.warmup, sorted(options.items()))))
        if options["driver"] != "cluster":
            self.sensors.append(build_sensor(options, context, place, _OWN_KEYS))
            self._note_pool(self.sensors[-1].bus)
            return
        members = convert(options, ClusterOptions, place).members
        check_peers(self.config, group.name, members, f"{place}, members")
        sources = self.neighbours.follow([(group, member) for member in members])
        self.sensors.append(ClusterSensor(self.neighbours, sources, now))
        self.heads.add(number)

    def _relay(self, table: Table, context: Context, place: str, sensor: str | None) -> Relay:
        recipe = repr(sorted(table.items()))
        if recipe not in self._shared:
            self._shared[recipe] = Relay(build_switch(table, context, place), [], sensor)
            self._note_pool(self._shared[recipe].switch.bus)
        relay = self._shared[recipe]
        if (relay.sensor is None) != (sensor is None):
            raise InputError(f"{place}: one switch cannot be both power and a fault contact: give another")
        relay.groups.append(context.group)
        return relay


def build_devices(config: Config, now: Callable[[], float] = time.monotonic) -> Devices:
    broker = config.mqtt.broker() if config.mqtt else None
    devices = Devices(config, Neighbours(config.groups), Context(folder=config.folder, mqtt=broker))
    for number, group in enumerate(config.groups):
        for table in group.sensor:
            devices._add_sensor(number, group, table, now)
        if group.fault_contact is not None:
            context = devices.context(group.name, "fault_contact", group.period)
            place = f"{config.place(group.name)}, fault_contact"
            devices.contacts[number] = devices._relay(group.fault_contact, context, place, None)
    return devices
