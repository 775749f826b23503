"""The pages of a flight and of a campaign."""
