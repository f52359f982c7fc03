"""Keeps Twinshot's packages apart from users' files of the same name, such as a script called validation.py.

The user's file keeps the name. Ours is then loaded under a private one, and our own modules' imports are sent there.
"""

import builtins
import sys
from collections.abc import Callable, Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from types import ModuleType
from typing import Any

_PACKAGES = ("ocp", "formulations", "validation")
_ROOT = Path(__file__).resolve().parents[1]
_private_names: dict[str, str] = {}


def own(module: str) -> str:
    """The name under which one of our modules is loaded."""
    package, dot, rest = module.partition(".")
    return _private_names.get(package, package) + dot + rest


def keep_apart() -> None:
    _private_names.update({name: f"_twinshot_{name}" for name in _PACKAGES if _is_taken(name)})
    if _private_names:
        sys.meta_path.insert(0, _Finder())
    for name in _PACKAGES:
        if own(name) in sys.modules:
            continue
        place = str(_ROOT / name / "__init__.py")
        spec = spec_from_file_location(own(name), place)
        assert spec is not None and spec.loader is not None
        sys.modules[spec.name] = package = module_from_spec(spec)
        spec.loader.exec_module(package)
        if name not in _private_names:
            vars(package)["__getattr__"] = _explaining(name)
            if folder := _users(name):  # a folder with no __init__.py, whose modules can share the name
                package.__path__.extend(folder.submodule_search_locations or ())


def _users(name: str) -> ModuleSpec | None:
    return PathFinder.find_spec(name, [entry for entry in sys.path if Path(entry).resolve() != _ROOT])


def _is_taken(name: str) -> bool:
    if name in sys.modules:
        return Path(getattr(sys.modules[name], "__file__", None) or "").resolve().parent != _ROOT / name
    found = PathFinder.find_spec(name)
    return bool(found and found.origin) and Path(str(found and found.origin)).resolve().parent != _ROOT / name


def _explaining(name: str) -> Callable[[str], Any]:
    """For a file that appears on the path only after `import twinshot`."""

    def missing(attribute: str) -> Any:
        found = None if attribute.startswith("__") else _users(name)
        hint = ""
        if found and found.origin:
            hint = f". This is Twinshot's package, which hides {found.origin}: import that first, or rename it"
        raise AttributeError(f"module {name!r} has no attribute {attribute!r}{hint}")

    return missing


def _import(name: str, *arguments: Any, **keywords: Any) -> ModuleType:
    return builtins.__import__(own(name), *arguments, **keywords)


class _Loader(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__builtins__"] = vars(builtins) | {"__import__": _import}
        super().exec_module(module)


class _Finder:
    def find_spec(self, name: str, path: Sequence[str] | None, target: object = None) -> ModuleSpec | None:
        if path is None or name.partition(".")[0] not in ("twinshot", *map(own, _PACKAGES)):
            return None
        spec = PathFinder.find_spec(name, path)
        if spec is not None and spec.origin and spec.origin.endswith(".py"):
            spec.loader = _Loader(name, spec.origin)
        return spec
