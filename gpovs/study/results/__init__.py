"""What the results share: estimates of every output, and the printed lines."""
