"""What the bridge assumes of each module, and how to try it. The docs list these very claims."""
