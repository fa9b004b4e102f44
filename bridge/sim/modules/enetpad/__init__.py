"""This package simulates the RS232 eNetPad reader."""
