"""Settings as models and runs of earlier formats stored them, brought up to date."""

from collections.abc import Mapping
from typing import Any


def predates_experts(section: Mapping[str, Any]) -> bool:
    return "groups" in section and not section.get("experts")


def upgraded_network(section: Any) -> Any:
    """A prior without experts is one whose experts each have one group, and mind no brightness."""
    if not isinstance(section, Mapping):
        return section  # for the checks to refuse
    lone = {"experts": section["groups"], "brightness": 0.0} if predates_experts(section) else {}
    return {name: value for name, value in section.items() if name != "plain_pilot"} | lone


def upgraded(settings: Any) -> Any:
    """A whole run's settings, as on a card, in `run.json` or in `config.json`. Others pass as they are."""
    match settings:
        case {"ridges": {"radius": _, "groups": _, "adjoint_damping": _} as ridges, "training": _, "raw": _}:
            return {**settings, "ridges": upgraded_network(ridges)}
    return settings
