"""The methods without a proof: penalty, constrained DIRECT and multistart."""
