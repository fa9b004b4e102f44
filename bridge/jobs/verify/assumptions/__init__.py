"""What the bridge assumes of each module, as trials. Each module's docs page lists the claims."""
