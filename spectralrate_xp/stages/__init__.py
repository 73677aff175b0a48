"""One module for each step of the method: pure functions in the array API."""
