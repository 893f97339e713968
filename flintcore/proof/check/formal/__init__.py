"""Lemma 9: the remainder of a formal solution at an infinite end."""
