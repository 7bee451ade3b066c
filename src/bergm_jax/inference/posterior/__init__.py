"""Each method of `bergm`, and the choice among them."""
