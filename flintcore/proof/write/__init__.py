"""Heuristics that turn a candidate into a certificate. A fault here can only lose a proof."""
