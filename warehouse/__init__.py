"""The store: raw inputs, staged quarters and published marts."""
