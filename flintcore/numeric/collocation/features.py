"""Kept until its last user has moved."""

from flintcore.analysis.features import features as features
