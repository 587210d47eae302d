"""Questions that take many runs or an optimiser to answer. Each study's module has `run(brief) -> Report`."""
