"""What is known of the assets' returns."""
