"""The detections file, and its exports."""
