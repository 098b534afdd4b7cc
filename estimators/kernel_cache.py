"""Keeps numba's cache true to the source.

numba notices a change only to the file that defines a kernel. The kernel also holds functions and
constants from other files, so the names of its cache files carry a digest of all of them.
"""

import ast
import hashlib
import logging
import sys
from contextlib import suppress
from functools import cache
from importlib.util import resolve_name
from pathlib import Path
from typing import NamedTuple

_DIGEST_LENGTH = 12  # hexadecimal digits; paths must stay short on Windows

_logger = logging.getLogger(__name__)


class _ModuleSource(NamedTuple):
    """What a module's file adds to the digest."""

    digest: bytes
    imports: frozenset[str]  # the modules of its own package that it imports at the top


@cache
def _source_of(name: str) -> _ModuleSource:
    """Reads the file of an imported module.

    It is read only once, so a process that outlives an upgrade goes on describing the code that
    it has loaded, and cannot cache that code under the new version's digest.

    Raises:
        OSError: The module has no source file.
    """
    module = sys.modules.get(name)
    file = getattr(module, "__file__", None)
    if module is None or file is None or not file.endswith(".py"):
        raise FileNotFoundError(f"{name} has no source file")
    content = Path(file).read_bytes()
    package = name.partition(".")[0]
    imported = _imported_modules(ast.parse(content), module.__package__)
    own = frozenset(each for each in imported if each.partition(".")[0] == package)
    return _ModuleSource(hashlib.sha256(content).digest(), own)


@cache
def digest_of(name: str) -> str:
    """A digest of a module and of all that it imports from its package, directly or not."""
    found = {name}
    waiting = [name]
    while waiting:
        new = _source_of(waiting.pop()).imports - found
        found |= new
        waiting.extend(new)
    digests = b"".join(_source_of(each).digest for each in sorted(found))
    return hashlib.sha256(digests).hexdigest()[:_DIGEST_LENGTH]


@cache
def remove_stale(folder: str, source_file: str, digest: str) -> None:
    """Deletes the cached kernels of a source file that have any other digest, once a process."""
    for file in Path(folder).glob(f"{Path(source_file).stem}.*.nb[ic]"):
        if digest not in file.name:
            _logger.debug("Deleting the stale kernel %s", file)
            with suppress(OSError):  # another process may have it open, or have deleted it
                file.unlink()


def _imported_modules(tree: ast.Module, package: str | None) -> set[str]:
    """The full names of the modules that the top level of `tree` imports, or imports from."""
    names: set[str] = set()
    for statement in tree.body:
        if isinstance(statement, ast.Import):
            names.update(alias.name for alias in statement.names)
        elif isinstance(statement, ast.ImportFrom):
            parent = resolve_name("." * statement.level + (statement.module or ""), package)
            for alias in statement.names:
                submodule = f"{parent}.{alias.name}"
                names.add(submodule if submodule in sys.modules else parent)
    return names
