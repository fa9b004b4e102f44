"""`ifdbridge verify`: testing a real module against the bridge's assumptions and promises."""
