"""The checker for complex linear eigenproblems. docs/complex-proofs.md has the argument."""
