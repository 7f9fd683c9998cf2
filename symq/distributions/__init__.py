"""The one interface of all random quantities."""
