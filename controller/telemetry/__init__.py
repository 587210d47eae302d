"""What the service tells the outside. None of it may block control."""
