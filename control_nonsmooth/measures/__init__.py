"""Private: a closed loop's value and pieces: peak gain, variance, poles and step."""
