"""Grover-type searches as circuits, each with a predictor."""
