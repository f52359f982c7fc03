"""How a problem is solved: the methods, their seeds and the routes among them."""
