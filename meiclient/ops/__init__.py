"""What the operator's commands do. Each returns data, and prints nothing."""
