"""Chooses, among a file's names, the one that holds each signal of each turbine."""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace

from windwarden.history.names import Match, key_of, readings_of, recognised, without_unit
from windwarden.history.report import How
from windwarden.history.settings import KEY_ROLES, HistorySettings
from windwarden.history.units import Unit, fits, unit_named
from windwarden.sdk.errors import InputError
from windwarden.sdk.signals import Catalogue

_GAP = r"[\s_.:/|\\-]+"
_PREFIXES = [rf"(\D{{0,30}}\d+[A-Z]?(?:[-_./][A-Za-z]{{0,3}}\d+){{{more}}}){_GAP}(.+)" for more in (2, 1, 0)]
_SUFFIXES = [rf"(.+?){_GAP}[(\[]?({name}\d+)[)\]]?" for name in ("[A-Za-z]+-?", "(?i:wtg|wt|wea|turbine|t)[ _]")]


@dataclass(frozen=True)
class Heading:
    name: str
    unit: Unit | None = None
    """From a row of units."""
    turbine: str | None = None
    """From a row above the names, or from a part of the name."""


@dataclass(frozen=True)
class Channel:
    place: int
    heading: Heading
    signal: str
    unit: Unit | None
    how: How


@dataclass
class Choice:
    channels: list[Channel] = field(default_factory=list)
    ignored: dict[int, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Mapper:
    settings: HistorySettings
    catalogue: Catalogue
    turbines: Collection[str] = ()

    def choose(self, headings: dict[int, Heading], may_name_turbines: bool) -> Choice:
        whole = self._among(headings)
        if may_name_turbines and not any(heading.turbine for heading in headings.values()):
            parted = self._among({p: part for p, heading in headings.items() if (part := self._parted(heading))})
            several = len({channel.heading.turbine for channel in parted.channels}) > 1
            if parted.channels and (not whole.channels or (several and len(parted.channels) > len(whole.channels))):
                ignored = whole.ignored | {channel.place: "names no turbine" for channel in whole.channels}
                used = {channel.place for channel in parted.channels}
                return Choice(
                    parted.channels, {p: why for p, why in (ignored | parted.ignored).items() if p not in used}
                )
        return whole

    def _parted(self, heading: Heading) -> Heading | None:
        """Takes the turbine out of a name like T01_Power or 'Power T01 (kW)'."""
        fallback = None
        for turbine, rest in self._cuts(heading.name[:200]):
            part = Heading(rest, heading.unit, turbine.strip())
            match = self._match(part)
            if isinstance(match, Match):
                return part
            fallback = fallback or part
        return fallback

    def _cuts(self, name: str) -> Iterator[tuple[str, str]]:
        bare, unit = without_unit(name)
        suffix = f" ({unit.name})" if unit else ""
        for turbine in sorted((turbine for turbine in self.turbines if turbine in name), key=len, reverse=True):
            if cut := re.fullmatch(rf"{re.escape(turbine)}{_GAP}(.+)", name):
                yield turbine, cut[1]
            elif cut := re.fullmatch(rf"(.+?){_GAP}{re.escape(turbine)}", bare):
                yield turbine, cut[1] + suffix
        yield from ((cut[1], cut[2]) for pattern in _PREFIXES if (cut := re.fullmatch(pattern, name)))
        yield from ((cut[2], cut[1] + suffix) for pattern in _SUFFIXES if (cut := re.fullmatch(pattern, bare)))

    def _match(self, heading: Heading) -> Match | str:
        name = heading.name
        for role, column in self.settings.columns.items():
            if role not in KEY_ROLES and same_name(column, name):
                bracketed, target = without_unit(name)[1], self.catalogue[role].unit
                ending = next((unit for _, unit in readings_of(name) if unit and fits(unit, target)), None)
                return Match(role, bracketed or ending, -1)
        if any(same_name(column, name) for column in self.settings.ignore):
            return "listed in history.ignore"
        return recognised(name, self.catalogue)

    def _among(self, headings: dict[int, Heading]) -> Choice:
        choice, found = Choice(), list[tuple[int, Match]]()
        for place, heading in headings.items():
            match = self._match(heading)
            if isinstance(match, str):
                choice.ignored[place] = match
                continue
            unit = unit_named(self.settings.units.get(match.signal, "")) or match.unit or heading.unit
            if unit is None or fits(unit, self.catalogue[match.signal].unit):
                found.append((place, replace(match, unit=unit)))
            elif match.rank < 0:
                raise InputError(f"{heading.name!r} is in {unit.name}, not a unit of {match.signal} (history.units)")
            else:
                choice.ignored[place] = f"{unit.name} is not a unit of {match.signal}"

        taken: dict[tuple[str | None, str], tuple[Heading, int]] = {}
        for place, match in sorted(found, key=lambda item: (item[1].rank > 0, item[1].sensor, item[1].rank)):
            heading, signal = headings[place], match.signal
            # A part's second sensor is a signal of its own; of two anemometers or three blades, one is enough.
            numbered = match.sensor > 1 and signal.endswith("_temp") and signal != "ambient_temp"
            if numbered and ((heading.turbine, signal) in taken or re.search(r"\d", heading.name)):
                signal = signal.removesuffix("_temp") + f"_{match.sensor}_temp"
            if rival := taken.get((heading.turbine, signal)):
                if rival[0] == heading or rival[1] == match.rank <= 0:
                    both = f"both {rival[0].name!r} and {heading.name!r}"
                    raise InputError(f"{both} hold {signal}; choose one in history.columns")
                choice.ignored[place] = f"{signal} is read from {rival[0].name!r}"
                continue
            taken[heading.turbine, signal] = heading, match.rank
            how: How = "configured" if match.rank < 0 else "guessed" if match.rank else "known"
            unit = unit_named(self.settings.units.get(signal, "")) or match.unit
            choice.channels.append(Channel(place, heading, signal, unit, how))
        choice.channels.sort(key=lambda channel: channel.place)
        return choice


def same_name(configured: str, name: str) -> bool:
    """Case does not matter, and the config may leave out the unit."""
    wanted = configured.strip().casefold()
    return wanted == name.casefold() or (name[-1:] in ")]" and wanted == without_unit(name)[0].casefold())


def is_own_name(role: str, column: str) -> bool:
    return key_of(column) == role
