"""Compiled loops. They trust their arguments: the Python layer checks them."""
