"""The real policy, run through random failures and repairs in virtual time."""
