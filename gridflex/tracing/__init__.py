"""Who uses each branch, by proportional sharing."""
