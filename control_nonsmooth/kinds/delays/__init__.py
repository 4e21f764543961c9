"""Plants of rational parts and exact delays."""
