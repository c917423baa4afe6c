"""The meshes and steps of each level of accuracy, and the solutions on them."""
