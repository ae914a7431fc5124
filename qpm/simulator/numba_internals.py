"""All that qpm takes from Numba's private parts. Each use has a public fallback."""

import pickle
import zlib
from contextlib import suppress
from functools import cache
from typing import Any


def cpu_features() -> str:
    """Return the processor's features that Numba compiles for; none if it will not say."""
    try:
        from numba.core import codegen, config

        stated = config.CPU_FEATURES
        return codegen.get_host_cpu_features() if stated is None else stated
    except (ImportError, AttributeError):
        return ""


def cache_on_disk(dispatcher: Any) -> None:
    """Keep a function's machine code with a checksum, or failing that in Numba's usual cache."""
    try:
        dispatcher._cache = _checked_cache()(dispatcher.py_func)
    except (ImportError, AttributeError, TypeError):
        dispatcher.enable_caching()


@cache
def _checked_cache() -> type:
    from numba.core import caching, serialize
    from numba.core.runtime import rtsys

    class CheckedCode(caching.CompileResultCacheImpl):
        """Stores a checksum, since damaged machine code would crash the process as it loads."""

        def reduce(self, result: Any) -> tuple[int, bytes]:
            code = serialize.dumps(super().reduce(result))
            return zlib.crc32(code), code

        def rebuild(self, context: Any, stored: tuple[int, bytes]) -> Any:
            checksum, code = stored
            if zlib.crc32(code) != checksum:
                raise ValueError("the cached code is damaged")
            return super().rebuild(context, pickle.loads(code))

    class CheckedCache(caching.FunctionCache):
        """A cache whose failure costs only the time to compile. Damage raises any kind of error."""

        _impl_class = CheckedCode

        def load_overload(self, signature: Any, context: Any) -> Any:
            try:
                # Numba would first import all that it needs to compile, and SciPy's BLAS with it.
                # Finished code needs only the runtime.
                rtsys.initialize(context)
                return self._load_overload(signature, context)
            except Exception:
                with suppress(OSError):
                    self.flush()
                return None

        def save_overload(self, signature: Any, result: Any) -> None:
            with suppress(Exception):
                super().save_overload(signature, result)

    return CheckedCache
