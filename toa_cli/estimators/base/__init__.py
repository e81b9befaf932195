"""The kinds of method, what they are given and what they return.

The names load on first use, so that a method in NumPy does not wait for JAX.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
