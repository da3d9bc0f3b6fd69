"""The split into a differential and an algebraic part."""
