"""Our own pcscd driver, and the bridge's end of its socket."""
