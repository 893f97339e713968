"""Write certificates for linear eigenproblems. A fault here can only lose a proof."""
