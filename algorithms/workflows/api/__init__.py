"""The main jobs as plain functions, for Python without QGIS. Each calls the workflow of its algorithm."""
