"""The Sparewatch agent and its planning tools."""
