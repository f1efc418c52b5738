"""What every layer uses: errors, checks on arguments, limits, storage and the plugin registry."""
