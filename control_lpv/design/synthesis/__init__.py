"""Controllers, each with a certificate of its closed loop."""
