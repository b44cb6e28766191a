"""The running agent: configuration, scheduling, storage and replay."""
