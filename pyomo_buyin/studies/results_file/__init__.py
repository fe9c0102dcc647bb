"""The file in which a long run keeps its rows."""
