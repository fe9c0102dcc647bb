"""Seeded problems by the thousand, judged by an oracle that shares no code with the solvers."""
