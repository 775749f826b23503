"""What every package shares: errors, settings, the profile, the data model and numeric helpers.

Each of its modules is an entry point for the other packages. None is public.
"""
