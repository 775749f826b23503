"""What people said of a flight: reviews, labels and Echoview's files."""
