"""Hand a problem to another library's solver."""
