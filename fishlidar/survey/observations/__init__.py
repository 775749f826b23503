"""What was found, from detections files or from tables."""
