"""Speed and memory of gbcore, each beside a baseline from the same run."""
