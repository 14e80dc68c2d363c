"""Life tables, age groups and hazard laws, in plain NumPy and vectorised over draws."""
