"""Where the coefficients switch, or do something narrow that a mesh could step over."""

from flintcore.analysis.features.narrow import Feature, features, fixed_parts
from flintcore.analysis.features.sign_changes import poles, sign_changes, zeros

__all__ = ["Feature", "features", "fixed_parts", "poles", "sign_changes", "zeros"]
