"""What a controller of any order can achieve, from the Riccati equations."""
