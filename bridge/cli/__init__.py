"""This package parses the command line's arguments, and prints the commands' output."""
