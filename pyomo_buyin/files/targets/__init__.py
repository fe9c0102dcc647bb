"""Files that say what a portfolio should be."""
