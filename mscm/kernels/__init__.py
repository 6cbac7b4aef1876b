"""The arithmetic: NumPy arrays in, NumPy arrays out. Nothing here knows about tables or column names."""
