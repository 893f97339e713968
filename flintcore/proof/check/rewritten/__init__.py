"""From a proof for the plain model that `flintcore.rewriting` gives, to one for the typed model."""
