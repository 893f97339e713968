"""Solving a model through its plain form, which `flintcore.rewriting` gives."""
