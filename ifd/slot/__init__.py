"""The contactless slot: polling, presence checks, the field, and what programs take over."""
