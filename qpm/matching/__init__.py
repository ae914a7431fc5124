"""Databases of images and the searches over them."""
