"""Other people's arrays, and the layouts that say what they mean."""
