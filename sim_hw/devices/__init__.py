"""Virtual sensors and relays, and the wires that they speak on."""
