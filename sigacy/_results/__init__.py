"""Results as xarray datasets: their schema, their attributes, and selection from them."""
