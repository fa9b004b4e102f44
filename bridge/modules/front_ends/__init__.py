"""Chips that only modulate and demodulate, each as an `iso14443.front_end.FrontEnd`."""
