"""Writing systems as C."""
