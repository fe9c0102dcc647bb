"""Judge an engine's answer against the model as it is written."""
