"""What the pricing policies are compared with. Each takes trials, and a seed for each."""
