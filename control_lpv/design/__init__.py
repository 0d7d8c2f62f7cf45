"""Linear matrix inequalities, certificates and controllers."""
