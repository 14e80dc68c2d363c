"""From a PyMC model to draws and a verdict on them. Nothing here knows about mortality."""
