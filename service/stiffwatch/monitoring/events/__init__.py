"""When shaking begins and ends, and what it did."""
