"""Ipopt's options and its option file, which our solver takes under any of its names."""
