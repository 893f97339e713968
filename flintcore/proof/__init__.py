"""The checker, `checker.check`, and under `hints` the untrusted search for what it checks."""
