"""Assertions, waits and progress lines."""

import time
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")
STARTED = time.monotonic()


class CheckError(Exception):
    pass


def expect(holds: object, claim: str) -> None:
    if not holds:
        raise CheckError(f"expected that {claim}")


def wait_for(what: str, probe: Callable[[], T | None], seconds: float = 120) -> T:
    deadline = time.monotonic() + seconds
    while not (found := probe()):
        if time.monotonic() > deadline:
            raise CheckError(f"waited {seconds} s for {what}")
        time.sleep(0.25)
    return found


def say(text: str) -> None:
    print(f"{time.monotonic() - STARTED:4.0f} s  {text}")
