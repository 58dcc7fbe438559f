"""Finds a method, be it ours or a user's.

Ours are in the `METHODS` table of a module in `strategies`, so a new one is one new file. Each
takes the `Search`, and its options as keywords.
"""

import inspect
import pkgutil
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cache, partial
from importlib import import_module
from typing import Any

from hil.alignment import strategies
from hil.alignment.strategies.plugged import Plugged
from hil.alignment.strategies.search import Search, Strategy
from hil.errors import InputError
from hil_drivers import plugins

_LISTED_FIRST = ("sweep", "hierarchical")
_OF_EVERY_SEARCH = ("search", "antennas", "rx_array", *(each.name for each in fields(Search)))


@dataclass(frozen=True)
class Method:
    """A method that has been found. It can be sent to another process, with its code."""

    name: str
    plugin: plugins.Plugin | None = None
    """A user's code; None for a method of ours."""
    options: Mapping[str, Any] = field(default_factory=dict, hash=False)
    """Keywords of its own, which it gets beside those of every search."""

    def build(self, search: Search) -> Strategy:
        if self.plugin is None:
            return built_in_methods()[self.name](search, **self.options)
        return Plugged.start(self.plugin, search, self.options)

    def with_options(self, options: Mapping[str, Any] | None) -> "Method":
        """Refuse an option that the method does not name, which `**_` would swallow unseen."""
        if not options:
            return self
        known = self._option_names()
        for name in options:
            if name not in known:
                offer = f"Choose from: {', '.join(known)}." if known else "It takes none."
                if name in _OF_EVERY_SEARCH:
                    offer += f" The run itself sets {name}."
                raise InputError(f"The method {self.name} has no option {name!r}. {offer}")
        return replace(self, options={**self.options, **options})

    def _option_names(self) -> list[str]:
        code = self.plugin.code if self.plugin else built_in_methods()[self.name]
        names: list[str] = []
        for maker in code.__mro__[:-1] if isinstance(code, type) else [code]:
            taken = inspect.signature(maker).parameters.values()
            names += [p.name for p in taken if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]
            if all(p.kind is not p.VAR_KEYWORD for p in taken):  # else a base class may take more
                break
        return [name for name in dict.fromkeys(names) if name not in _OF_EVERY_SEARCH]


MethodLike = str | Callable[..., Any] | Method
"""A built-in name, `file.py:name`, `package.module:name`, an entry point, or the callable."""


@cache
def built_in_methods() -> dict[str, Callable[..., Strategy]]:
    modules = [module.name for module in pkgutil.iter_modules(strategies.__path__)]
    methods: dict[str, Callable[..., Strategy]] = {}
    for module in dict.fromkeys([*_LISTED_FIRST, *modules]):
        methods |= getattr(import_module(f"{strategies.__name__}.{module}"), "METHODS", {})
    return methods


def find_method(method: MethodLike, other_names: Sequence[str] = ()) -> Method:
    """Load the code that `method` names, if any. Never pass it a name from a recording or a peer.

    `other_names` are those that the caller also takes, for the message about an unknown name.
    """
    if isinstance(method, Method):
        return method
    if callable(method):
        name = _name_of(method)
        return Method(name, plugins.Plugin.of(method, name))
    if isinstance(method, str) and method in built_in_methods():
        return Method(method)
    if hasattr(method, "ask"):
        raise InputError(
            f"This {type(method).__name__} is one search, and a method makes one for each trial. "
            "Give its class, or hand it to `bench.run`."
        )
    if not isinstance(method, str) or not (":" in method or method in installed_methods()):
        known = ", ".join([*built_in_methods(), *other_names, *installed_methods()])
        raise InputError(
            f"There is no method {method!r}; choose from {known}, or name your own as "
            "file.py:name or package.module:name."
        )
    plugin = plugins.load(method, plugins.METHODS)
    if not callable(plugin.code):
        raise InputError(
            f"{method} cannot be called. Name a class or a function that returns an object with "
            "ask, tell and result."
        )
    return Method(method, plugin)


def installed_methods() -> list[str]:
    return sorted(plugins.installed(plugins.METHODS))


def _name_of(code: Any) -> str:
    """Write a callable as `module:name`, with the arguments that tell two partials apart."""
    if isinstance(code, partial):
        bound = [*map(repr, code.args), *(f"{k}={v!r}" for k, v in code.keywords.items())]
        return f"{_name_of(code.func)}({', '.join(bound)})"
    return plugins.name_of(code)
