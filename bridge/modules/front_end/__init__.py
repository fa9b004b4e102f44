"""What the host does for a bare front end, which only sends and receives frames."""
