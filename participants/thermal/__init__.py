"""Heat conduction over the whole cell, and its lumped form."""
