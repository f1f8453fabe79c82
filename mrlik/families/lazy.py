"""JAX's modules, imported on first use, so that declaring a model and checking it need no JAX."""

from importlib import import_module
from typing import Any


class _Lazy:
    def __init__(self, module: str) -> None:
        self._module = module

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(import_module(self._module), name)


jnp: Any = _Lazy("jax.numpy")
lax: Any = _Lazy("jax.lax")
Array = Any
