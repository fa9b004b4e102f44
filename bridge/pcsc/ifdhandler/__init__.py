"""This package holds ifdbridge's own pcscd driver, and the bridge's end of the driver's socket."""
