"""Components that are built only so that their latency can be read."""

from collections.abc import Callable
from functools import cache
from typing import Any

from amaranth import Fragment


@cache
def specimen(make: Callable[..., Any], *arguments: Any) -> Any:
    """Build and cache the component `make(*arguments)`, so that its attributes can be read.

    It is elaborated too, because Amaranth warns of any component that never is.
    """
    Fragment.get(part := make(*arguments), None)
    return part
