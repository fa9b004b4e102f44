"""What a command does, put together from the rest. Parses no argument, and prints nothing."""
