"""R files, and the objects in them."""
