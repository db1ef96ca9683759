"""What producers, workers and the other services share: settings, vitals, and the words for their errors."""
