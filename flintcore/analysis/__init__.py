"""What can be learnt of a model exactly or by enclosure, before anything is solved."""
