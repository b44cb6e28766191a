"""A simulated three-phase diode bridge: its circuit, its heat, and a device that streams it."""
