"""Accelerated MRI reconstruction by a tiny, provably convergent, meta-learned network.

`__init__.pyi` lists the public names. Each loads on first use, so importing the package costs almost nothing.
"""

import lazy_loader

__version__ = "0.4.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
