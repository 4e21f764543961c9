"""Private: `control.matlab`'s analysis, for tunable models at their values and for delays."""
