"""Plots, terminal tables, HTML pages and result folders.

A new report builds on `style` (figures), `tables`, `page` (HTML) and `output` (the folder).
__init__.pyi lists what a result's `.plot()`, `.save()` and `repr` call.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
