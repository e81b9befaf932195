"""Multi-antenna time-of-arrival estimation. Only the names in `__all__` and in `jax` are public.

`__init__.pyi` lists them. Each is imported on first use, so that the commands start without JAX.
"""

import lazy_loader

__getattr__, __dir__, _names = lazy_loader.attach_stub(__name__, __file__)
__all__ = [name for name in _names if name != "jax"]  # a star import must not hide JAX itself
