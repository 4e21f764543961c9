"""From time records to a frequency response, and from that to a model."""
