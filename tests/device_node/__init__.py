"""Simulated buses behind /dev/i2c-* and /dev/spidev*, for any command, through umockdev."""

from tests.device_node.nodes import DeviceNodes, ModuleNode

__all__ = ["DeviceNodes", "ModuleNode"]
