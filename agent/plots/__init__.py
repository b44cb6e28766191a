"""Pictures for --plot. Importing a module here needs matplotlib."""
