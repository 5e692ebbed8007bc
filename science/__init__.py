"""The methods, as pure functions on arrays."""
