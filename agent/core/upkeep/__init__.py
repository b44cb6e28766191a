"""What keeping a group going takes: energy, the choice of standby mode, work orders and stock."""
