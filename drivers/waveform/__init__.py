"""Sources of a bridge's line currents and DC voltage, found by the entry point group sparewatch.waveforms."""
