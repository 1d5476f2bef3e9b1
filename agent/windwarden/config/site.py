"""A site: its config, checked together with the settings of its plugins."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from windwarden.config.checking import checked, mistake, nearest
from windwarden.config.document import Document, read_document
from windwarden.config.schema import Config
from windwarden.registry import Registry, installed
from windwarden.sdk.detector import DetectorSettings
from windwarden.sdk.errors import InputError
from windwarden.sdk.source import Source


@dataclass(frozen=True)
class Site:
    document: Document
    """Plain data, from which `site_of` makes the same site in another process."""
    config: Config
    registry: Registry
    sources: tuple[Source, ...]
    detectors: dict[str, DetectorSettings]
    """The settings of every known detector, turned on or not."""


def load_site(path: Path | None) -> Site:
    """The site in a config file, or with no file a site of defaults."""
    return site_of(read_document(path) if path else Document(Path("defaults")))


def site_of(document: Document) -> Site:
    context: dict[str, Any] = {"folder": document.path.absolute().parent}
    # The site's own signals must be known before anything that names a signal is checked.
    declared = {"signals": document.data.get("signals", {})}
    context["catalogue"] = checked(Config, declared, document, (), context).catalogue
    config = checked(Config, document.data, document, (), context)
    if config.plugins_dir and not config.plugins_dir.is_dir():
        raise InputError(mistake(document, ("plugins_dir",), f"{config.plugins_dir} is not a folder"))
    registry = Registry(config.plugins_dir) if config.plugins_dir else installed()
    sources = _sources(config, registry, document, context)
    return Site(document, config, registry, sources, _detectors(config, registry, document, context))


def _sources(config: Config, registry: Registry, document: Document, context: dict[str, Any]) -> tuple[Source, ...]:
    sources = []
    for index, entry in enumerate(config.sources):
        place, kind = ("sources", index), str(entry.get("type", ""))
        if kind not in registry.sources:
            cause = f"unknown source {kind!r}" if kind else "this key is required"
            broken = "".join(f"; plugin {plugin.name} failed to load: {plugin.error}" for plugin in registry.broken)
            raise InputError(mistake(document, (*place, "type"), cause + nearest(kind, registry.sources) + broken))
        body = {key: value for key, value in entry.items() if key != "type"}
        source = registry.sources[kind](checked(registry.sources[kind].Settings, body, document, place, context))
        for name in source.turbines:
            if config.turbines and name not in config.turbines:
                cause = f"turbine {name!r} is not listed under 'turbines'" + nearest(name, config.turbines)
                raise InputError(mistake(document, (*place, "units", name), cause))
        sources.append(source)
    return tuple(sources)


def _detectors(
    config: Config, registry: Registry, document: Document, context: dict[str, Any]
) -> dict[str, DetectorSettings]:
    # Settings may belong to a plugin that failed to load; that one is reported, and the rest must run.
    for name in config.detectors.keys() - registry.detectors.keys() - {p.name for p in registry.broken}:
        raise InputError(mistake(document, ("detectors", name), "unknown detector" + nearest(name, registry.detectors)))
    settings = {}
    for name, detector in sorted(registry.detectors.items()):
        body = config.detectors.get(name)
        body = {"enabled": body} if isinstance(body, bool) else body or {}
        settings[name] = checked(detector.Settings, body, document, ("detectors", name), context)
    return settings
