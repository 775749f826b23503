"""Where the survey searched: strata, transects and effort."""
