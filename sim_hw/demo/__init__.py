"""The plant and the script of `sparewatch demo`."""
