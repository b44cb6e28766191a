"""`sparewatch demo`: the real agent on the plant of sim_hw.demo, and two ways to show it."""
