"""From an answer to findings. Each check measures an effect on the answer."""
