"""The machine that the bridge runs on: installing a reader's service, and diagnosing faults."""
