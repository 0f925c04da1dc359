"""The paper's two case studies, and the comparison of any methods on any plant."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
