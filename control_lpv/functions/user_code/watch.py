"""A quick test that params still have the fingerprint that they had."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from itertools import chain
from operator import attrgetter, call, is_
from types import FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

from . import contents
from .fingerprints import fingerprint, fingerprint_and_parts

#: Separates containers, so that an entry that moves from one to the next is noticed.
_END = (object(),)
_DEFINITION = attrgetter("__code__", "__defaults__", "__kwdefaults__")


class Watch:
    """The fingerprint of some params, and all the references that it went through.

    A solver asks at every step. Comparing the references runs at the speed of C, where taking the
    fingerprint again would go through each method of each class.
    """

    def __init__(self, params: Mapping[str, Any]) -> None:
        self._given = [*params, *params.values()]
        self.fingerprint, parts = fingerprint_and_parts(dict(params))
        self._flat = len(parts) == 1
        self._sources: _Sources | None = None

    def unchanged(self, params: Mapping[str, Any]) -> bool:
        """Whether these are surely the params that were read, and as they were then."""
        if not _identical([*params, *params.values()], self._given):
            return False
        if self._sources is not None:
            return self._sources.unchanged()
        if self._flat:
            return True
        # They are gathered only now, since params that are made for one call never come back.
        now, parts = fingerprint_and_parts(dict(params))
        if now == self.fingerprint:
            self._sources = _Sources(parts[1:])
        return self._sources is not None


def _identical(a: list[Any], b: list[Any]) -> bool:
    return len(a) == len(b) and all(map(is_, a, b))


class _Sources:
    """Where the references between some objects can be read."""

    def __init__(self, parts: list[tuple[Any, Any]]) -> None:
        self._views: list[Iterable[Any]] = []
        self._getters: list[Callable[[], Iterable[Any]]] = []
        # Arrays and the objects of libraries change without a reference changing.
        self._others: list[tuple[Any, Any]] = []
        for value, record in parts:
            if record is not value and not self._follow(value):
                self._others.append((value, record))
        self._first = self._references()

    def unchanged(self) -> bool:
        for value, record in self._others:
            if fingerprint(value) != record:
                return False
        return _identical(self._references(), self._first)

    def _references(self) -> list[Any]:
        return list(chain(*self._views, *map(call, self._getters)))

    def _follow(self, value: Any) -> bool:
        """Add a source for what an object refers to, if that is all that it holds."""
        kind: Any = type(value)
        if kind is list:
            self._views += value, _END
        elif kind is dict:
            self._views += value, value.values(), _END
        elif issubclass(kind, type | ModuleType | SimpleNamespace):
            self._follow_attributes(vars(value))
        elif kind is FunctionType:
            self._follow_attributes(vars(value))
            names = contents.names(value.__code__).globals
            self._getters += partial(_DEFINITION, value), partial(map, value.__globals__.get, names)
            if value.__closure__:
                self._getters.append(lambda: [item for _, item in contents.cells(value)])
        elif (slots := contents.layout(kind).slots) is not None:
            self._getters.append(partial(_held, value, slots))
        else:
            fixed = kind in (tuple, MethodType) or contents.layout(kind).constant
            return fixed or contents.wrapped(value) is not None
        return True

    def _follow_attributes(self, space: Mapping[str, Any]) -> None:
        self._views += space.keys(), space.values(), _END


def _held(value: Any, slots: tuple[Any, ...]) -> list[Any]:
    space = contents.attributes(value)
    held = chain.from_iterable(contents.filled(value, slots)) if slots else ()
    return [type(value), *space, *space.values(), *held]
