"""Linear eigenproblems: each level by its index, to any number of digits."""

from flintcore.numeric.spectra.counted.level import Level
from flintcore.numeric.spectra.eigensolution import Eigensolution
from flintcore.numeric.spectra.recognition import eigenvalue_name, level, levels, recognise

__all__ = ["Eigensolution", "Level", "eigenvalue_name", "level", "levels", "recognise"]
