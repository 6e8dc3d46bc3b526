"""Keeps compiled kernels on disk, for as long as all that went into them stays the same.

numba's own cache watches only the kernel's file, although helpers and constants from other
modules are compiled in, and it fails for good on a damaged file. This one keeps a file for each
kernel and signature, headed by a digest of the kernel's dependencies and of the machine code. A
stale file and a damaged one fail the same check, and are compiled again.
"""

import pickle
import sys
import uuid
from collections.abc import Iterator
from contextlib import suppress
from hashlib import sha256
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

_DIGEST_BYTES = sha256().digest_size


class KernelCache(FunctionCache):  # type: ignore[misc]
    """Raises `RuntimeError`, as numba's does, if no folder is writable."""

    def __init__(self, kernel: Any) -> None:
        super().__init__(kernel.py_func)
        self._kernel = kernel

    def load_overload(self, signature: Any, context: Any) -> Any:
        """The compiled kernel, or None if it has to be compiled."""
        context.refresh()
        try:
            stored = self._path(signature, context.codegen()).read_bytes()
        except OSError:
            return None
        digest, payload = stored[:_DIGEST_BYTES], stored[_DIGEST_BYTES:]
        if digest != self._digest(signature, payload):
            return None
        return self._impl.rebuild(context, pickle.loads(payload))

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if not self._impl.check_cachable(compiled):
            return
        payload, path = dumps(self._impl.reduce(compiled)), self._path(signature, compiled.codegen)
        draft = path.with_suffix(f".{uuid.uuid4().hex}")
        with suppress(OSError):  # a full disk only costs the next start some time
            try:
                draft.write_bytes(self._digest(signature, payload) + payload)
                draft.replace(path)
            finally:
                draft.unlink(missing_ok=True)

    def _path(self, signature: Any, codegen: Any) -> Path:
        target = repr((signature, codegen.magic_tuple(), sys.implementation.cache_tag))
        name = f"{self._kernel.__module__}.{self._kernel.__name__}"
        return Path(self.cache_path, f"{name}-{sha256(target.encode()).hexdigest()[:16]}.kernel")

    def _digest(self, signature: Any, payload: bytes) -> bytes:
        """Worked out at the first call and not on import, when later helpers do not exist yet."""
        package = self._kernel.__module__.partition(".")[0]
        inputs = (numba.__version__, np.__version__, tuple(signature), self._kernel)
        return sha256(repr(list(_describe(inputs, package, set()))).encode() + payload).digest()


def _describe(value: Any, package: str, seen: set[object]) -> Iterator[object]:
    """All that the compiler reads of a value, following the functions of our own package."""
    if hasattr(value, "__wrapped__"):  # a kernel, a helper or an intrinsic
        parts = [getattr(value, "targetoptions", None), value.__wrapped__]
    elif isinstance(value, FunctionType) and _is_in(package, value.__module__):
        yield value.__qualname__
        parts = [] if value in seen else _parts_of_function(value, package)
        seen.add(value)
    elif isinstance(value, CodeType):
        parts = [value.co_code, value.co_names, value.co_varnames, value.co_consts]
    elif isinstance(value, numba.types.BaseTuple):  # its name leaves out the order of the fields
        parts = [getattr(value, "instance_class", None), *value.types]
    elif isinstance(value, type | FunctionType):
        parts = [value.__module__, value.__qualname__]
        parts += [getattr(value, name, None) for name in ("_fields", "_field_defaults")]
        parts += [getattr(value, "__members__", None)]  # of an enumeration
    elif isinstance(value, np.ndarray):
        parts = [value.dtype, value.shape, value.tobytes()]
    elif isinstance(value, set | frozenset | dict):
        parts = sorted(value.items() if isinstance(value, dict) else value, key=repr)
    elif isinstance(value, tuple | list):
        parts = [repr(getattr(value, "_fields", len(value))), *value]
    else:
        yield value.__name__ if isinstance(value, ModuleType) else value
        return
    for part in parts:
        yield from _describe(part, package, seen)


def _parts_of_function(function: FunctionType, package: str) -> list[Any]:
    """Its code, and the globals, attributes of our modules and closed-over values that it names."""
    names = sorted(_names(function.__code__))
    scopes, parts = [function.__globals__], [function.__code__, function.__defaults__]
    for scope in scopes:
        for value in (scope[name] for name in names if name in scope):
            parts.append(value)
            is_ours = isinstance(value, ModuleType) and _is_in(package, value.__name__)
            if is_ours and not any(vars(value) is other for other in scopes):
                scopes.append(vars(value))
    return [*parts, *(cell.cell_contents for cell in function.__closure__ or ())]


def _names(code: CodeType) -> set[str]:
    inner = (_names(each) for each in code.co_consts if isinstance(each, CodeType))
    return set(code.co_names).union(*inner)


def _is_in(package: str, module: str) -> bool:
    return module.partition(".")[0] == package
