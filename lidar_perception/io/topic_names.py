"""Topic names, which users and ROS 1 bags write with or without the leading slash."""

from collections.abc import Iterable


def relative_topic(name: str) -> str:
    """A topic's name without its leading slash."""
    return name.lstrip("/")


def matching_topic(wanted: str, names: Iterable[str]) -> str | None:
    """The first of `names` that is the wanted topic, whether or not either has the leading slash."""
    return next((name for name in names if relative_topic(name) == relative_topic(wanted)), None)


def listed_topics(text: str | None) -> list[str]:
    """The names in a comma-separated list."""
    return [name.strip() for name in (text or "").split(",") if name.strip()]
