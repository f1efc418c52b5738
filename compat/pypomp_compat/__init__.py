"""R's files, saved objects and C snippets.

The names in `__all__` are the public interface, with the modules `rmath`, `c99` and `pypomp`. Each
is imported when it is first used.
"""

import lazy_loader as _lazy_loader

__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)  # from __init__.pyi
