"""One gateway's status as tables, worst first."""

from typing import Any

import click

from agent.cli.output import print_table, printable

_LEVELS = ("emergency", "degraded", "normal")
_EVENTS_SHOWN = 8


def print_status(status: dict[str, Any]) -> None:
    click.echo(printable("\n".join(_headline(status))) + "\n")
    groups = sorted(status["groups"].items(), key=lambda item: _LEVELS.index(item[1]["state"]["level"]))
    if groups:
        headers = ["group", "level", "value", "unit", "quality", "active", "healthy", "reliability"]
        print_table(headers, (_group_row(name, group) for name, group in groups))
        print_table(
            ["group", "sensor", "role", "health", "confidence", "status", "reasons"],
            (_sensor_row(name, *sensor) for name, g in groups for sensor in g["state"]["sensors"].items()),
        )
    others = [(t.partition("/")[0], d["level"]) for t, d in status["documents"].items() if "level" in d]
    if others:
        print_table(["also watched", "level"], others)
    if events := status["events"][-_EVENTS_SHOWN:]:
        rows = (
            [event["ts"][:19].replace("T", " "), event["group"], event["type"], event["message"]]
            for event in events
        )
        print_table(["time (UTC)", "group", "event", "message"], rows)


def _headline(status: dict[str, Any]) -> list[str]:
    link, broker = status["link"], status["broker"]
    if broker is None:
        connection = "publishing to stdout"
    else:
        connection = (
            f"connected to {broker}" if link["connected"] else f"NOT connected: {link['problem'] or broker}"
        )
    lines = [f"Gateway {status['gateway']}, {connection}"]
    if link["backlog_values"] or link["unsent_events"]:
        lines.append(f"Waiting to be sent: {link['backlog_values']} values, {link['unsent_events']} events")
    if link["lost_values"] or link["lost_events"]:
        lines.append(f"Lost: {link['lost_values']} values, {link['lost_events']} events")
    if status["skipped_values"]:
        lines.append(f"Skipped while the agent was behind: {status['skipped_values']} values")
    if not link["durable"]:
        lines.append("NOT durable: the state directory cannot be written")
    return lines


def _group_row(name: str, group: dict[str, Any]) -> list[object]:
    value, state, outlook = group["value"] or {}, group["state"], group["reliability"]
    notes = [word for word in ("disagreement", "acknowledged") if state[word]]
    return [
        name,
        ", ".join([state["level"], *notes]),
        *(value.get(key) for key in ("value", "unit", "quality")),
        state["active"],
        f"{state['healthy']} of {len(state['sensors'])}",
        outlook and f"{outlook['reliability']:.6g} over {outlook['horizon_h']:g} h",
    ]


def _sensor_row(group: str, name: str, sensor: dict[str, Any]) -> list[object]:
    scores = (None if sensor[key] is None else round(sensor[key], 2) for key in ("health", "confidence"))
    return [group, name, sensor["role"], *scores, sensor["status"], "; ".join(sensor["reasons"])]
