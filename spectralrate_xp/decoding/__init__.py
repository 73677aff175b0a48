"""From a result to the path of its states."""
