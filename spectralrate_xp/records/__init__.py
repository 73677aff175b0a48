"""What goes in and what comes out: traces, settings, results, units and errors."""
