"""What the header says of θ and the outputs: a macro and a unit for each signal."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from hybridmpc.mpc import MPC

_PREFIXES = {"reference": "REFERENCE_", "previous_input": "PREVIOUS_"}
_MAX_LENGTH = 40
_VECTORS = ("THETA", "OUT", "MEASUREMENT", "INPUT", "DISTURBANCE", "ESTIMATE")
_RESERVED = ("OUT_OF_RANGE", *(f"{vector}_SIZE" for vector in _VECTORS))


class Place(NamedTuple):
    """Where a signal starts in θ or in the outputs, and its `steps` samples of `size` entries."""

    macro: str  # without the export's own prefix
    start: int
    size: int
    steps: int
    unit: str
    output: int | None = None  # for past inputs, where that input is among the outputs


def places_of(mpc: MPC) -> list[Place]:
    """Return the blocks of θ, and then the outputs."""
    signals, labels, places = mpc.system.signals, mpc.system.input_names, []
    units = {label: s.unit for s in signals.values() for label in (s.name, *s.labels)}
    for block in mpc.parameters:
        name = f"THETA_{_PREFIXES.get(block.kind, '')}{block.name}"
        place = Place(name, block.start, block.size, block.steps, units.get(block.name, ""))
        if block.kind == "previous_input":
            place = place._replace(output=labels.index(signals[block.name].labels[0]))
        places.append(place)
    places += [
        Place(f"OUT_{name}", labels.index(signal.labels[0]), signal.size, 1, signal.unit)
        for name, signal in signals.items()
        if signal.kind == "input"
    ]
    macros = as_macros(place.macro for place in places)
    return [place._replace(macro=macro) for place, macro in zip(places, macros, strict=True)]


def as_macros(names: Iterable[str]) -> list[str]:
    """Return C identifiers in capitals, none of them twice or like one of the header's own."""
    taken = list(_RESERVED)
    for name in names:
        macro = stem = "_".join(re.findall(r"[A-Za-z0-9]+", name)).upper()[:_MAX_LENGTH]
        count = 1
        while macro in taken:
            macro = f"{stem}_{(count := count + 1)}"
        taken.append(macro)
    return taken[len(_RESERVED) :]
