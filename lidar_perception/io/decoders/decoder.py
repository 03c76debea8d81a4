"""What every decoder offers."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, NoReturn

from lidar_perception.core.errors import InputError
from lidar_perception.io.bags.part import Entry
from lidar_perception.io.messages import CLOUD, serialise


@dataclass(frozen=True)
class Decoded(Entry):
    """A message that is built on request, so that skipping it is cheap and a fault costs only this one."""

    build: Callable[[], Any]

    @property
    def raw(self) -> bytes:
        """The built message, serialised."""
        return bytes(serialise(self.message()))

    def message(self) -> Any:
        """Build the message. Raises InputError if its packets cannot be decoded."""
        return self.build()


class Decoder(ABC):
    """One pass over one topic. It yields a way to build each message that is complete."""

    @abstractmethod
    def feed(self, entry: Entry) -> Iterator[Callable[[], Any]]:
        """Take the next stored message, and yield a builder for each message that it completes."""

    def finish(self) -> Iterator[Callable[[], Any]]:
        """Yield a builder for each message that is still held at the end of the topic."""
        return iter(())


@dataclass(frozen=True)
class Decoding:
    """How a stored topic is read. `count` is None where only a pass over the topic can tell."""

    name: str
    start: Callable[[], Decoder]
    count: int | None
    type: str = CLOUD


class OneByOne(Decoder):
    """A decoder for topics on which each stored message makes one decoded message."""

    def __init__(self, decode: Callable[[Entry], Any]) -> None:
        self._decode = decode

    def feed(self, entry: Entry) -> Iterator[Callable[[], Any]]:
        """Yield the builder of this one message."""
        yield partial(self._decode, entry)


def failing(error: InputError) -> Callable[..., NoReturn]:
    """A builder that raises this error, in place of what could not be decoded."""

    def fail(*_: object) -> NoReturn:
        raise InputError(str(error)) from error

    return fail
