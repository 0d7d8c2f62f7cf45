"""Pictures of systems: block diagrams, static maps and frozen dynamics."""
