"""Words that the analyses share."""

from windwarden.sdk import Signal
from windwarden.sdk.signals import unnumbered

WINDINGS = ("generator_winding_temp", "transformer_temp")
MAYBE_ICE = " There was frost for most of the time, so ice may be the cause."


def title(signal: Signal) -> str:
    """'Transformer phase 3'."""
    kind, _, number = signal.label.rpartition(" ")
    label = f"{kind} phase {number}" if unnumbered(signal.name) in WINDINGS and number.isdigit() else signal.label
    return label[0].upper() + label[1:]


def others(count: int) -> str:
    return "the other turbine" if count == 1 else f"the other {count} turbines"
