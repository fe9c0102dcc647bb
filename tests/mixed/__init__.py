"""The benchmark of mixed requests: goals, risks and rules in the combinations that users make."""
