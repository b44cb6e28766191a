"""Generated fault trees, for tests and benchmarks."""

import random


def plant(seed, supports=10, fronts=8, trains=3):
    """As in a safety study: redundant trains that lean on shared supports, in accident sequences.

    Gives {gate: (need, inputs)}, inputs first. Any other name is an event.
    """
    draw, gates, events = random.Random(seed), {}, iter(range(10**6))

    def event():
        return f"e{next(events)}"

    def gate(need, inputs):
        inputs = list(dict.fromkeys(inputs))
        gates[f"g{len(gates)}"] = (min(need, len(inputs)), inputs)
        return f"g{len(gates) - 1}"

    def fed(system, train):
        return system[train] if draw.random() < 0.6 else gate(2, [system[train], system[train - 1]])

    systems = []
    for _ in range(supports):
        needs, common = draw.sample(systems, min(len(systems), draw.randint(1, 2))), event()
        systems.append(
            [gate(1, [event(), event(), common, *(fed(s, t) for s in needs)]) for t in range(trains)]
        )
    functions = []
    for _ in range(fronts):
        needs = draw.sample(systems, 2)
        lines = [gate(1, [event(), event(), *(s[t] for s in needs)]) for t in range(trains)]
        functions.append(gate(1, [event(), gate(draw.randint(2, trains), lines)]))
    gate(1, [gate(9, [event(), *draw.sample(functions, draw.randint(2, 3))]) for _ in range(fronts + 2)])
    return gates


def tangle(seed, events=400, terms=400):
    """Random triples, which no variable order can tame."""
    draw = random.Random(seed)
    gates = {f"g{i}": (3, [f"e{e}" for e in draw.sample(range(events), 3)]) for i in range(terms)}
    return {**gates, "top": (1, list(gates))}


def as_mef(gates, probability=0.01):
    """The last gate is the top; those that it does not use are left out."""
    used, text, events = {list(gates)[-1]}, "", set()
    for name, (need, inputs) in reversed(gates.items()):
        if name in used:
            used.update(inputs)
            events.update(child for child in inputs if child not in gates)
            tag = "or" if need == 1 else "and" if need == len(inputs) else "atleast"
            opening = f'atleast min="{need}"' if tag == "atleast" else tag
            uses = "".join(
                f'<{"gate" if child in gates else "basic-event"} name="{child}"/>' for child in inputs
            )
            text += f'<define-gate name="{name}"><{opening}>{uses}</{tag}></define-gate>\n'
    for name in sorted(events):
        text += f'<define-basic-event name="{name}"><float value="{probability}"/></define-basic-event>\n'
    return f'<opsa-mef><define-fault-tree name="made">\n{text}</define-fault-tree></opsa-mef>'
