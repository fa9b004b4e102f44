"""The machine that the bridge runs on: installing a service there, and finding what is amiss."""
