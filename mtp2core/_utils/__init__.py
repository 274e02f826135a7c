"""What every layer shares: checks, errors, threads, progress and types."""
