"""Saving and loading models: JSON, MAT and npz."""
