"""Moved to `linear_certificate`."""

from flintcore.proof.check.linear_certificate import LinearCertificate

__all__ = ["LinearCertificate"]
