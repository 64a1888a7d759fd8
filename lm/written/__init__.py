"""Between written text and what is said: tokens of prose, and the ways to read each aloud."""
