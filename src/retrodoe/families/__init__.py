"""What kind of number the response is. One file a family."""
