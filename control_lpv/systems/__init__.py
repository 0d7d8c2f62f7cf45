"""The system classes: an LTI system closed by a static block."""
