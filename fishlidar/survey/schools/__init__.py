"""What each school weighs, and how many like it were missed."""
