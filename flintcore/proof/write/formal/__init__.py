"""Formal solutions at an infinite end, with the weights that Lemma 9 needs."""
