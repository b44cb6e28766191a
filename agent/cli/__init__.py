"""The sparewatch command."""
