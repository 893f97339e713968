"""The checker: it takes a candidate as an untrusted hint and uses only balls and exact numbers."""
