"""Tables that are read off a frozen pipeline."""
